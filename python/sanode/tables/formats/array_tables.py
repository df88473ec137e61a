"""Tables from arrays and from NumPy's files. Nothing is ever unpickled."""

import io
import math
import re
import zipfile
from collections import Counter
from dataclasses import replace
from posixpath import dirname

import numpy as np
from numpy.lib import format as npy

from sanode.data.phrases import listed, option, quoted
from sanode.errors import InputError, suggestion
from sanode.tables.cells.transposition import TURNED, lies_on_its_side
from sanode.tables.formats.guards import blaming_the_file, check_count
from sanode.tables.names import are_serial, names_no_quantity, split_run_tag, time_rank
from sanode.tables.stated_step import stated_steps
from sanode.tables.table import Request, Table, array_table, check_width

Arrays = dict[str, np.ndarray]

# In bytes: room for the names of some 40,000 fields. NumPy's default has room for 500.
_LONGEST_HEADER = 2**20
_AXES = {"runs": (2, 0, 1), "channels": (1, 0, 2), "transposed": (0, 2, 1)}
_OTHER_AXES = (
    f"Give {option('layout')} as 'runs' for (n, columns, runs), as 'channels' for "
    "(n, runs, columns), or as 'transposed' for (runs, columns, n)."
)


def read_array(array: np.ndarray, request: Request) -> Table:
    """A table from (n,), (n, columns) or (runs, n, columns), or from named fields."""
    if array.dtype.names:
        return _join({name: array[name] for name in array.dtype.names}, request)
    if not 1 <= array.ndim <= 3 or not array.size:
        raise InputError(f"Its shape is {array.shape}, not (n,), (n, d) or (runs, n, d).")
    return _join({"": array}, request)


def read_npz(archive: zipfile.ZipFile, request: Request) -> list[Table]:
    check_count(len(archive.namelist()))
    arrays = {}
    for member in archive.infolist():
        # Asking for the declared size bounds what is unpacked, even if the member holds more.
        with archive.open(member) as file:
            arrays[member.filename.removesuffix(".npy")] = load_npy(file.read(member.file_size))
    return read_arrays(arrays, request)


def read_arrays(arrays: Arrays, request: Request) -> list[Table]:
    """Tables from arrays by their paths: one for each folder that has a time of its own."""
    # An attribute, whose name starts with @, counts only as a setting.
    singles = [(re.split("[/@]", p)[-1], str(a.item())) for p, a in arrays.items() if a.size == 1]
    settings, notes = stated_steps(singles), list[str]()
    arrays = _chosen({path: a for path, a in arrays.items() if "@" not in path}, request.sheet)
    for path in [path for path, array in arrays.items() if array.dtype.names]:
        fields = arrays.pop(path)
        arrays |= {f"{path}/{name}": fields[name] for name in fields.dtype.names or ()}
        if fields.dtype.names == ("real", "imag"):
            notes.append(f"The complex array {quoted(path)} was split into 'real' and 'imag'.")
    folders = _by_folder(arrays, notes)
    # Groups such as flow/value and level/value say what was measured only by their own names.
    states = [_last(p) for members in folders.values() for p in members if time_rank(_last(p))]
    vague = 1 < len(folders) == len(states) and all(map(names_no_quantity, states))
    vague = vague and not are_serial(list(folders))
    if vague and request.layout is None:
        raise InputError(
            f"The groups {listed(map(quoted, folders), 3)} may be runs, or states of one run. "
            f"Give {option('layout')} as 'runs' or 'channels'."
        )
    runs = [run for members in folders.values() for run in _by_run(members, request.layout, notes)]
    # A lone array is a whole table, unless a stated step shows that it is one signal.
    named = [members if vague else _by_last_names(members, bool(settings)) for members in runs]
    tables = [_join(_padded(members, request.layout), request) for members in named]
    tables[0].notes += notes
    return [replace(table, settings=settings) for table in tables]


def _last(path: str) -> str:
    return path.rpartition("/")[2]


def _by_folder(arrays: Arrays, notes: list[str]) -> dict[str, Arrays]:
    """The arrays under each folder that has a time and states of its own, or else all together."""
    times = [path for path, array in arrays.items() if array.size > 1 > time_rank(_last(path))]
    clocks = {path.removesuffix(_last(path)) for path in times}
    folders: dict[str, Arrays] = {}
    # In this order run2 comes before run10.
    for path in sorted(arrays, key=lambda p: [n.zfill(20) for n in re.split(r"(\d+)", dirname(p))]):
        folder = max((folder for folder in clocks if path.startswith(folder)), key=len, default="")
        folders.setdefault(folder, {})[path] = arrays[path]
    untimed = {} if "" in clocks else folders.pop("", {})
    seen: set[int] = set()
    for folder, members in list(folders.items()):
        # A folder may only hold a shared time, or links to the arrays of another.
        states = {id(a) for path, a in members.items() if a.size > 1 and time_rank(_last(path))}
        if states <= seen:
            del folders[folder]
        seen |= states
    if len(clocks) < 2 or not folders:
        folders = {"": arrays}
    elif untimed:
        notes.append(f"Ignored arrays with no time: {listed(map(quoted, untimed))}.")
    return {folder: _without_links(members) for folder, members in folders.items()}


def _without_links(arrays: Arrays) -> Arrays:
    firsts: dict[int, str] = {}
    return {path: a for path, a in arrays.items() if firsts.setdefault(id(a), path) == path}


def _chosen(arrays: Arrays, sheet: str | int | None) -> Arrays:
    if sheet is None:
        return arrays
    folder = f"{str(sheet).strip('/')}/"
    if chosen := {path: a for path, a in arrays.items() if f"{path}/".startswith(folder)}:
        return chosen
    raise InputError(
        f"There is no array or group {quoted(sheet)}.{suggestion(str(sheet), arrays)} "
        f"The file has {listed(map(quoted, arrays), 12)}."
    )


def _by_run(arrays: Arrays, layout: str | None, notes: list[str]) -> list[Arrays]:
    """The arrays of each run that their names number. Those without a number belong to all."""
    tags = {path: split_run_tag(path) for path in arrays}
    ends = {p: (m[1].rstrip("_ "), m[2]) for p in arrays if (m := re.fullmatch(r"(.*\D)(\d+)", p))}
    if not any(run for _, run in tags.values()):
        matrices = {p: end for p, end in ends.items() if arrays[p].squeeze().ndim == 2}
        if layout == "runs":
            tags |= matrices
        elif layout is None and len({stem for stem, _ in matrices.values()}) < len(matrices):
            notes.append(
                f"The arrays {listed(map(quoted, matrices), 3)} were read as states of one run. "
                f"If they are runs, give {option('layout')} as 'runs'."
            )
    tagged = [(name, run) for name, run in tags.values() if run]
    runs = sorted({run for _, run in tagged}, key=lambda run: run.zfill(20))
    if layout in ("wide", "channels") or len(runs) < 2 or len(dict(tagged)) == len(tagged):
        return [arrays]
    # Beside traj_0, t_0 is that run's time.
    tags |= {p: end for p, end in ends.items() if end[1] in runs and time_rank(end[0]) == 0}
    found_runs = [
        {name or "x": arrays[path] for path, (name, own) in tags.items() if own in ("", run)}
        for run in runs
    ]
    # Two arrays must never come to share a name, or one would be lost.
    sizes = Counter(run for _, run in tags.values())
    whole = all(len(a) == sizes[""] + sizes[run] for a, run in zip(found_runs, runs, strict=True))
    return found_runs if whole else [arrays]


def _runs_first(name: str, array: np.ndarray, count: int, layout: str | None) -> np.ndarray:
    """An array of three axes as (runs, n, columns). `count` is n if a time shows it, or else 0."""
    if layout in _AXES and (layout == "transposed" or count in (0, len(array))):
        return array.transpose(_AXES[layout])
    if count and count != array.shape[1] and count in array.shape:
        called = f"The array {quoted(name)} has shape {array.shape}"
        raise InputError(f"{called}, with {count} samples. {_OTHER_AXES}")
    return array


def _by_last_names(arrays: Arrays, signal: bool) -> Arrays:
    """The arrays without their folders' names, unless those tell them apart."""
    if len(arrays) == 1 and not (signal and all(a.ndim == 1 for a in arrays.values())):
        return dict.fromkeys([""], *arrays.values())
    uses = Counter(map(_last, arrays))
    return {path if uses[_last(path)] > 1 else _last(path): a for path, a in arrays.items()}


def _padded(arrays: Arrays, layout: str | None) -> Arrays:
    """Arrays of several lengths, each length with its own time, as groups side by side."""
    numeric = {name: a for name, a in arrays.items() if a.ndim and a.dtype.kind in "fiu"}
    groups: dict[int, list[str]] = {}
    for name, array in numeric.items():
        if array.ndim == 1 and len(array) > 2 and time_rank(name.rstrip("0123456789")) < 2:
            groups.setdefault(len(array), [name])
    for name, array in numeric.items():
        flat = array.ndim == 1 or (array.ndim == 2 and layout in ("runs", "channels"))
        if flat and name != groups.get(len(array), [name])[0]:
            groups[len(array)].append(name)
    groups = {length: names for length, names in groups.items() if len(names) > 1}
    if len(groups) < 2 or layout == "wide":
        return arrays
    padded = {}
    for length, names in groups.items():
        for name in names:
            padded[name] = np.full((max(groups), *arrays[name].shape[1:]), np.nan)
            padded[name][:length] = arrays[name]
    return padded | {name: array for name, array in arrays.items() if name not in padded}


def load_npy(raw: bytes) -> np.ndarray:
    stream = io.BytesIO(raw)
    with blaming_the_file():
        version = npy.read_magic(stream)
        read_header = npy.read_array_header_1_0 if version == (1, 0) else npy.read_array_header_2_0
        shape, by_columns, dtype = read_header(stream, max_header_size=_LONGEST_HEADER)
        # NumPy would allocate whatever memory the header asks for.
        whole = math.prod(shape) * max(dtype.itemsize, 1) <= len(raw) - stream.tell()
        if whole and not dtype.hasobject:
            if version not in ((1, 0), (2, 0)):  # Later headers are in another encoding.
                return np.load(io.BytesIO(raw), allow_pickle=False, max_header_size=_LONGEST_HEADER)
            return np.ndarray(shape, dtype, raw, stream.tell(), order="F" if by_columns else "C")
    if dtype.hasobject:
        raise InputError(
            "The array contains Python objects, and loading those could run code. "
            "Save it as numbers, with .astype(float)."
        )
    raise InputError(f"The array of shape {shape} is cut short. Copy the file again.")


def _join(arrays: Arrays, request: Request) -> Table:
    """Arrays side by side. Runs along a first axis are stacked, with a column 'run' at the end."""
    shaped = {name: array for name, array in arrays.items() if array.ndim and array.size}
    numeric = {name: array for name, array in shaped.items() if array.dtype.kind not in "US"}
    if not shaped:
        raise InputError(
            "The file has no samples. Save plain arrays: MATLAB's tables and other objects "
            "cannot be read."
        )
    notes, unused = [], [name for name in arrays if name not in shaped]
    if len(numeric) == 1 and (matrix := next(iter(numeric.values()))).ndim == 2:
        turn = request.layout == "transposed"
        if request.layout is None and matrix.dtype.kind in "fiu":
            turn = lies_on_its_side(matrix[0].astype(float), matrix[:, 0].astype(float))
        if turn:
            shaped |= dict.fromkeys(numeric, matrix.T)
            notes.append(TURNED)
    clock = min(shaped, key=time_rank)
    timed = time_rank(clock) == 0 and shaped[clock].size == max(shaped[clock].shape)
    cubes = [name for name, array in numeric.items() if array.ndim == 3]
    for name in cubes:
        shaped[name] = _runs_first(name, shaped[name], timed * shaped[clock].size, request.layout)
    if cubes and timed:
        shaped[clock] = shaped[clock].ravel()
    largest = max((shaped[name] for name in numeric or shaped), key=lambda array: array.size)
    if largest.ndim == 3:
        runs, count = largest.shape[:2]
        # Records are mostly longer than they are many or wide.
        doubtful = runs == count if timed else max(largest.shape[::2]) >= count
        if doubtful and request.layout is None:
            notes.append(f"The shape {largest.shape} was read as (runs, n, columns). {_OTHER_AXES}")
    elif time_rank(clock) == 0:
        runs, count = 1, max(shaped[clock].shape)
    else:
        lengths = Counter(len(array) for array in numeric.values() if array.ndim == 1)
        runs, count = 1, len(largest) if not lengths or largest.ndim == 1 else max(lengths)

    # A parameter is one number, or one for each run.
    for name in (name for name in arrays if name in request.inputs):
        if (size := arrays[name].size) in (1, runs) and size != count:
            values = np.broadcast_to(arrays[name].reshape(-1, 1), (runs, count))
            shaped[name] = values if runs > 1 else values[0]
            unused = [other for other in unused if other != name]

    columns: list[tuple[str, np.ndarray]] = []
    texts = [a for a in shaped.values() if a.dtype.kind in "US" and a.ndim == 1 and len(a) != count]
    for name, array in shaped.items():
        if runs == 1 and array.ndim == 2 and len(array) != count == array.shape[1]:
            array = array.T
            notes.append(f"The array {quoted(name)} was transposed, to have one sample per row.")
        if array.shape == (count,):
            array = np.tile(array, runs)
        elif array.shape[:2] != (runs, count) and (runs > 1 or array.shape[:-1] != (count,)):
            if array.size >= count and array.dtype.kind in "fiu":
                raise InputError(
                    f"The array {quoted(name)} has shape {array.shape}, which does not fit "
                    f"{count} samples. Choose an array or a group with {option('sheet')}."
                )
            unused.append(name)
            continue
        block = array.reshape(runs * count, -1)
        check_width(len(columns) + block.shape[1])
        width = block.shape[1]
        names = [f"{name}{j}" if name and width > 1 else name for j in range(width)]
        # A list of as many words as the matrix has columns names them.
        lists = {tuple(words.astype(str).tolist()) for words in texts if len(words) == width > 1}
        if len(lists) == 1 and sum(other.ndim > 1 for other in numeric.values()) == 1:
            names = [word.strip(" \0") for word in lists.pop()]
        columns += zip(names, block.T, strict=True)
    if runs > 1:
        columns.append(("run", np.repeat(np.arange(runs), count)))
    if unused:
        notes.append(f"Ignored arrays of another length: {listed(map(quoted, unused))}.")
    table = array_table(columns, request.decimal)
    return replace(table, notes=notes, is_arranged=bool(cubes) and request.layout in _AXES)
