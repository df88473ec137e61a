import bz2
import gzip
import io
import lzma
import sys
import zipfile

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from sanode.errors import InputError
from sanode.tables.reading import read

T = np.arange(12) / 4
X = np.column_stack([np.cos(T), np.sin(T)])
FRAME = pd.DataFrame({"t": T, "a": X[:, 0], "b": X[:, 1]})
TEXT = FRAME.to_csv(index=False).encode()


def parse(content, **options):
    return read(io.BytesIO(content), **options)


def matlab(variables, **options):
    savemat(file := io.BytesIO(), variables, **options)
    return file.getvalue()


def hdf5(arrays, **attributes):
    with h5py.File(file := io.BytesIO(), "w") as root:
        root.attrs.update(attributes)
        for path, array in arrays.items():
            root[path] = array
    return file.getvalue()


def matlab_73(variables):
    """HDF5 after a header of 512 bytes, with each array's axes reversed."""
    with h5py.File(file := io.BytesIO(), "w", userblock_size=512) as root:
        for path, array in variables.items():
            root[path] = np.atleast_2d(array).T
            root[path].attrs["MATLAB_class"] = np.bytes_("double")
    return b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + file.getvalue()[128:]


def zipped(content):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("table.csv", content)
    return file.getvalue()


FILES = {
    "gzip": (gzip.compress(TEXT), "a b"),
    "bzip2": (bz2.compress(TEXT), "a b"),
    "xz": (lzma.compress(TEXT), "a b"),
    "zip": (zipped(TEXT), "a b"),
    "parquet": (FRAME.to_parquet(), "a b"),
    "parquet index": (FRAME.set_index("t").assign(remark="ok").to_parquet(), "a b"),
    "parquet lists": (pd.DataFrame({"t": T, "q": X.tolist()}).to_parquet(), "q_0 q_1"),
    "mat 4": (matlab({"t": T, "x": X, "mu": 2.0}, format="4"), "x0 x1"),
    "mat 4 names": (matlab({"names": ["time", "a", "b"], "data": FRAME.values}, format="4"), "a b"),
    "mat 5": (matlab({"t": T, "x": X.T, "title": "trial"}), "x0 x1"),
    "mat 7": (matlab({"out": {"time": T, "signals": {"y": X}}}, do_compression=True), "y0 y1"),
    "mat rate": (matlab({"fs": 4, "x": X}), "x0 x1"),
    "mat turned": (matlab({"data": FRAME.values.T}), "x1 x2"),
    "mat gzip": (gzip.compress(matlab({"t": T, "x": X})), "x0 x1"),
    "mat 7.3": (matlab_73({"t": T, "x": X, "mu": 2.0}), "x0 x1"),
    "hdf5": (hdf5({"t": T, "fields/a": X[:, 0], "fields/b": X[:, 1]}), "a b"),
    "hdf5 table": (hdf5({"log": FRAME.to_records(index=False)}), "a b"),
    "hdf5 rate": (hdf5({"x": X, "y": 3}, sampling_rate=4), "x0 x1"),
    "hdf5 channels": (hdf5({"p/t": T, "p/a": X[:, 0], "q/t": T, "q/b": X[:, 1]}), "a b"),
}


@pytest.mark.parametrize("form", FILES)
def test_every_form_gives_the_same_samples(form):
    content, names = FILES[form]
    data = parse(content)
    assert (len(data), data.names) == (1, tuple(names.split()))
    assert np.array_equal(data.t[0], T) and np.array_equal(data.x[0], X)


@pytest.mark.parametrize("form", ["gzip", "xz", "parquet", "mat 4", "mat 7", "hdf5"])
def test_a_file_that_is_cut_short_is_refused(form):
    with pytest.raises(InputError, match="damaged or cut short"):
        parse(FILES[form][0][:-20])


def test_groups_structures_and_cells_are_runs():
    cells = np.empty((2, 2), dtype=object)
    cells[0], cells[1] = [T, T[:5]], [X, X[:5]]
    groups = hdf5({"run2/t": T, "run2/x": X, "run10/t": T[:5], "run10/x": X[:5]})
    structures = matlab({"a": {"t": T, "x": X}, "b": {"t": T[:5], "x": X[:5]}})
    for content in (groups, structures, matlab({"t": cells[0], "x": cells[1]})):
        assert [x.tolist() for x in parse(content).x] == [X.tolist(), X[:5].tolist()]
    assert [len(t) for t in parse(groups, sheet="run10").t] == [5]


def test_arrays_of_two_lengths_keep_their_own_times():
    data = parse(matlab({"t_a": T, "a": X[:, 0], "t_b": T[::2], "b": X[::2, 1]}))
    assert data.names == ("a", "b") and np.array_equal(data.x[0], X[::2])
    assert np.array_equal(data.measured[0][1][:, 0], X[:, 0])


def test_groups_of_plain_values_may_be_runs_or_states():
    content = hdf5({"flow/t": T, "flow/value": X[:, 0], "level/t": T, "level/value": X[:, 1]})
    with pytest.raises(InputError, match="--layout"):
        parse(content)
    assert np.array_equal(parse(content, layout="channels").x[0], X)
    assert len(parse(content, layout="runs")) == 2


def test_scaled_numbers_and_their_gaps_are_read_as_meant():
    with h5py.File(file := io.BytesIO(), "w") as root:
        root["t"], root["x"] = T[:4], np.array([2, 6, -32767, 4], "i2")
        root["x"].attrs.update(scale_factor=0.5, add_offset=10.0, _FillValue=-32767)
    assert parse(file.getvalue()).x[0].tolist() == [[11], [13], [12]]


def test_arrays_that_do_not_fit_are_chosen_among():
    content = matlab({"first": FRAME.values, "second": np.ones((9, 4))})
    with pytest.raises(InputError, match="--sheet"):
        parse(content)
    assert np.array_equal(parse(content, sheet="first").x[0], X)


def test_a_modelica_result_gives_each_column_its_name_and_sign():
    names = np.array([list(name.ljust(4)) for name in ("Time", "g", "a", "b", "a2")])
    variables = {
        "Aclass": ["Atrajectory", "1.1", "", "binTrans"],
        "name": ["".join(letters) for letters in names.T],
        "dataInfo": np.array([[0, 1], [1, 2], [2, 2], [2, -3], [2, 2]]).T,
        "data_1": np.array([[0, 3], [9.8, 9.8]]),
        "data_2": (FRAME.values * [1, 1, -1]).T,
    }
    data = parse(matlab(variables, format="4"))
    assert data.names == ("a", "b") and np.array_equal(data.x[0], X)


@pytest.mark.parametrize(
    ("form", "module", "extra"),
    [("mat 7.3", "h5py", "hdf5"), ("parquet", "pyarrow.parquet", "parquet")],
)
def test_a_missing_extra_is_named(form, module, extra, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=rf"pip install 'sanode\[{extra}\]'"):
        parse(FILES[form][0])


def test_nothing_unpacks_beyond_the_limit():
    zeros = np.zeros(2**22 + 1)
    with h5py.File(sparse := io.BytesIO(), "w") as root:
        root.create_dataset("x", (10**6, 10**6), float, chunks=(10, 10))
    for content in (
        gzip.compress(zeros.tobytes(), 1),
        matlab({"s": {"x": zeros}}, do_compression=True),
        pd.DataFrame({"x": zeros}).to_parquet(),
        sparse.getvalue(),
    ):
        with pytest.raises(InputError, match=r"would unpack|the limit"):
            parse(content)


def test_hdf5_reads_no_other_file(tmp_path):
    (tmp_path / "other").write_bytes(T.tobytes())
    with h5py.File(file := io.BytesIO(), "w") as root:
        root.create_dataset("x", T.shape, float, external=str(tmp_path / "other"))
    with pytest.raises(InputError, match="another file"):
        parse(file.getvalue(), dt=1)


def npz(**arrays):
    np.savez(file := io.BytesIO(), **arrays)
    return file.getvalue()


@pytest.mark.parametrize(
    ("arrays", "options"),
    [
        ({"t": T, "traj_0": X, "traj_1": -X}, {}),
        ({"traj_10": -X, "traj_2": X}, {"dt": 0.25}),
        ({"t_0": T, "t_1": T, "traj_0": X, "traj_1": -X}, {}),
        ({"traj_0": FRAME.values, "traj_1": FRAME.values * [1, -1, -1]}, {}),
        ({"t": T, "sol1": X, "sol2": -X}, {"layout": "runs"}),
    ],
)
def test_numbered_arrays_are_runs(arrays, options):
    data = parse(npz(**arrays), **options)
    assert np.array_equal(data.x, [X, -X]) and np.array_equal(data.t, [T, T])


def test_numbered_matrices_that_may_be_runs_get_a_note():
    data = parse(npz(t=T, sol1=X, sol2=-X))
    assert data.dim == 4 and "(--layout) as 'runs'" in data.notes[0]


@pytest.mark.parametrize(
    ("layout", "axes"), [("runs", (1, 2, 0)), ("channels", (1, 0, 2)), ("transposed", (0, 2, 1))]
)
def test_every_order_of_three_axes_has_an_option(layout, axes):
    runs = np.stack([X, -X, 2 * X])
    cube = runs.transpose(axes)
    for content in (npz(t=T, x=cube), matlab({"t": T, "x": cube})):
        with pytest.raises(InputError, match="--layout"):
            parse(content)
        assert np.array_equal(parse(content, layout=layout).x, runs)
    assert np.array_equal(read(cube, dt=1, layout=layout).x, runs)
    assert "--layout" in read(cube, dt=1).notes[0]


def test_a_parameter_may_be_one_number_for_each_run():
    files = [io.BytesIO(npz(t=T, x=X * k, k=k)) for k in (2, 5)]
    for data in (read(files, inputs="k"), parse(npz(t=T, x=[2 * X, 5 * X], k=[2, 5]), inputs="k")):
        assert np.array_equal(data.x, [2 * X, 5 * X])
        assert [u.tolist() for u in data.inputs] == [[[2]] * 12, [[5]] * 12]


@pytest.mark.parametrize(
    ("kind", "fill"), [("f4", 9.969209968386869e36), ("f8", 9.969209968386869e36), ("i2", -32767)]
)
def test_netcdf_has_a_default_for_masked_values(kind, fill):
    arrays = {"t": T[:4], "x": np.array([2, 6, fill, 4], kind)}
    assert parse(hdf5(arrays, _NCProperties="version=2")).x[0].tolist() == [[2], [6], [4]]
    assert len(parse(hdf5(arrays)).t[0]) == 3 + (kind == "i2")


@pytest.mark.parametrize("soft", [True, False])
@pytest.mark.parametrize("home", ["t", "axes/t", "a/t"])
def test_runs_may_share_a_linked_time(soft, home):
    with h5py.File(file := io.BytesIO(), "w") as root:
        root[home], root["a/x"], root["b/x"] = T, X, -X
        links = {"a/t": home, "b/t": home, "view/t": home, "view/x": "b/x", "b/up": "", "c": "b"}
        for path in sorted(links.keys() - {home}):
            root[path] = h5py.SoftLink(f"/{links[path]}") if soft else root[f"/{links[path]}"]
    data = parse(file.getvalue())
    assert np.array_equal(data.x, [X, -X]) and np.array_equal(data.t, [T, T])


def test_a_start_and_a_delta_give_the_times_but_a_delta_alone_does_not():
    data = parse(hdf5({"force": X[:, 0]}, start=2.0, delta=0.25))
    assert data.names == ("force",) and np.array_equal(data.t[0], 2 + T)
    with pytest.raises(InputError, match="--dt"):
        parse(hdf5({"force": X[:, 1]}, delta=0.25))


@pytest.mark.parametrize("form", ["structures", "cell of structures"])
def test_matlab_73_structures_are_runs(form):
    with h5py.File(file := io.BytesIO(matlab_73({})), "r+") as root:
        for k, count in enumerate((12, 5)):
            for name, array in (("t", T[:count]), ("x", X[:count])):
                root[f"#refs#/{k}/{name}"] = np.atleast_2d(array).T
                root[f"#refs#/{k}/{name}"].attrs["MATLAB_class"] = np.bytes_("double")
        fields = ["/t", "/x"] if form == "structures" else [""]
        for field in fields:
            members = [[root[f"#refs#/{k}{field}"].ref] for k in range(2)]
            root.create_dataset(f"trial{field}", data=members, dtype=h5py.ref_dtype)
        root["trial"].attrs["MATLAB_class"] = np.bytes_("struct" if fields[0] else "cell")
    assert [x.tolist() for x in parse(file.getvalue()).x] == [X.tolist(), X[:5].tolist()]


def test_a_complex_matlab_73_array_is_split_with_a_note():
    data = parse(matlab_73({"t": T, "z": X.view([("real", "f8"), ("imag", "f8")])[:, 0]}))
    assert np.array_equal(data.x[0], X) and "complex array 'z'" in data.notes[0]
