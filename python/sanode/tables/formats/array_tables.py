"""Tables from arrays, NumPy's files and DataFrames. Nothing is ever unpickled."""

import io
import math
import re
import zipfile
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.lib import format as npy

from sanode.data.cleaning import Rows
from sanode.data.phrases import listed, option, quoted
from sanode.errors import InputError, suggestion
from sanode.tables.cells.transposition import TURNED, lies_on_its_side
from sanode.tables.formats.compression import check_count
from sanode.tables.names import are_serial, names_no_quantity, split_run_tag, time_rank
from sanode.tables.stated_step import stated_steps
from sanode.tables.table import Column, Request, Table, array_column, check_width, text_columns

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
        raise InputError(
            f"The array has shape {array.shape}. Give (n,), (n, columns) or (runs, n, columns)."
        )
    return _join({"": array}, request)


def read_npz(archive: zipfile.ZipFile, request: Request) -> list[Table]:
    check_count(len(archive.namelist()))
    arrays = {}
    for member in archive.infolist():
        # Asking for the declared size bounds what is unpacked, even if the member holds more.
        with archive.open(member) as file:
            arrays[member.filename.removesuffix(".npy")] = load_npy(file.read(member.file_size))
    return read_arrays(arrays, request)


def read_arrays(arrays: dict[str, np.ndarray], request: Request) -> list[Table]:
    """Tables from arrays by their paths: one for each folder that has a time of its own."""
    # An attribute, whose name starts with @, counts only as a setting.
    singles = {path: array for path, array in arrays.items() if array.size == 1}
    settings = stated_steps(
        [(re.split("[/@]", path)[-1], str(array.item())) for path, array in singles.items()]
    )
    arrays = _chosen({path: a for path, a in arrays.items() if "@" not in path}, request.sheet)
    for path in [path for path, array in arrays.items() if array.dtype.names]:
        fields = arrays.pop(path)
        arrays |= {f"{path}/{name}": fields[name] for name in fields.dtype.names or ()}
    places = {path: path.rpartition("/") for path in arrays}
    clocks = {f + s for p, (f, s, name) in places.items() if arrays[p].size > 1 > time_rank(name)}
    folders: dict[str, dict[str, np.ndarray]] = {}
    for path in sorted(arrays, key=_counted) if len(clocks) > 1 else arrays:
        folder = max((folder for folder in clocks if path.startswith(folder)), key=len, default="")
        folders.setdefault(folder if len(clocks) > 1 else "", {})[path] = arrays[path]
    unused = [*folders.pop("", ())] if len(clocks) > 1 and "" not in clocks else []
    # Groups such as flow/value and level/value say what was measured only by their own names.
    states = [
        path for members in folders.values() for path in members if time_rank(places[path][2])
    ]
    vague = 1 < len(folders) == len(states) and all(names_no_quantity(places[p][2]) for p in states)
    vague = vague and not are_serial(list(folders))
    if vague and request.layout is None:
        raise InputError(
            f"The groups {listed(map(quoted, folders), 3)} may be runs, or states of one run. "
            f"Give {option('layout')} as 'runs' or 'channels'."
        )
    notes: list[str] = []
    runs = [run for members in folders.values() for run in _by_run(members, request.layout, notes)]
    named = [members if vague else _by_last_names(members) for members in runs]
    tables = [_join(_padded(members, request.layout), request) for members in named or [{}]]
    tables[0].notes += notes
    if unused:
        tables[0].notes.append(f"Set aside arrays with no time: {listed(map(quoted, unused))}.")
    return [replace(table, settings=settings) for table in tables]


def read_columns(columns: list[tuple[str, np.ndarray]], decimal: str | None) -> Table:
    count = len(columns[0][1]) if columns else 0
    return _table([array_column(name, values) for name, values in columns], count, decimal, [])


def _counted(path: str) -> list[str]:
    """An order of folders in which run2 comes before run10."""
    return [part.zfill(20) for part in re.split(r"(\d+)", path.rpartition("/")[0])]


def _chosen(arrays: dict[str, np.ndarray], sheet: str | int | None) -> dict[str, np.ndarray]:
    if sheet is None:
        return arrays
    folder = f"{str(sheet).strip('/')}/"
    if chosen := {path: a for path, a in arrays.items() if f"{path}/".startswith(folder)}:
        return chosen
    raise InputError(
        f"There is no array or group {quoted(sheet)}.{suggestion(str(sheet), arrays)} "
        f"The file has {listed(map(quoted, arrays), 12)}."
    )


def _by_run(
    arrays: dict[str, np.ndarray], layout: str | None, notes: list[str]
) -> list[dict[str, np.ndarray]]:
    """The arrays of each run that their names number. Those without a number belong to all."""
    tags = {path: split_run_tag(path) for path in arrays}
    ends = {
        path: (found[1].rstrip("_ "), found[2])
        for path in arrays
        if (found := re.fullmatch(r"(.*\D)(\d+)", path))
    }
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


def _by_last_names(arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The arrays without their folders' names, unless those tell them apart."""
    if len(arrays) == 1:
        return dict.fromkeys([""], *arrays.values())
    uses = Counter(path.rpartition("/")[2] for path in arrays)
    lasts = {path: path.rpartition("/")[2] for path in arrays}
    return {path if uses[last] > 1 else last: arrays[path] for path, last in lasts.items()}


def _padded(arrays: dict[str, np.ndarray], layout: str | None) -> dict[str, np.ndarray]:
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


def read_frame(frame: Any, decimal: str | None) -> Table:
    """A table from a DataFrame. An index that means something comes last, to keep positions."""
    check_width(len(frame.columns))
    if hasattr(frame, "iloc"):
        series = [(label, frame.iloc[:, j]) for j, label in enumerate(frame.columns)]
        index = frame.index
        for level, label in enumerate(index.names):
            values = index.get_level_values(level)
            if label is not None or values.dtype.kind in "fMm":
                series.append(("time" if label is None else label, values))
    else:
        series = [(label, frame[label]) for label in frame.columns]
    columns = []
    for label, values in series:
        # A column with a time zone gives UTC when it is asked for its base type.
        dated = getattr(values.dtype, "kind", "") == "M"
        array = np.asarray(values, dtype=values.dtype.base if dated else None)
        columns.append(("" if isinstance(label, int) else str(label), array))
    return read_columns(columns, decimal)


def load_npy(raw: bytes) -> np.ndarray:
    stream = io.BytesIO(raw)
    try:
        version = npy.read_magic(stream)
        read_header = npy.read_array_header_1_0 if version == (1, 0) else npy.read_array_header_2_0
        shape, by_columns, dtype = read_header(stream, max_header_size=_LONGEST_HEADER)
        # NumPy would set aside whatever memory the header asks for.
        whole = math.prod(shape) * max(dtype.itemsize, 1) <= len(raw) - stream.tell()
        if whole and not dtype.hasobject:
            if version in ((1, 0), (2, 0)):  # In place. Later headers are in another encoding.
                return np.ndarray(
                    shape, dtype, raw, stream.tell(), order="F" if by_columns else "C"
                )
            return np.load(io.BytesIO(raw), allow_pickle=False, max_header_size=_LONGEST_HEADER)
    except Exception as error:  # NumPy's header parser lets many kinds through.
        raise InputError(f"The array is damaged ({quoted(error)}). Save it again.") from None
    if dtype.hasobject:
        raise InputError(
            "The array holds Python objects, and loading those could run code. "
            "Save it as numbers, with .astype(float)."
        )
    raise InputError(f"The array of shape {shape} is cut short. Copy the file again.")


def _join(arrays: dict[str, np.ndarray], request: Request) -> Table:
    """Arrays side by side. Runs along a first axis are stacked, with a column 'run' at the end."""
    shaped = {name: array for name, array in arrays.items() if array.ndim and array.size}
    numeric = {name: array for name, array in shaped.items() if array.dtype.kind not in "US"}
    if not shaped:
        raise InputError(
            "The file holds no samples. Save plain arrays: MATLAB's tables and other objects "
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

    columns: list[Column] = []
    texts = [a for a in shaped.values() if a.dtype.kind in "US" and a.ndim == 1 and len(a) != count]
    for name, array in shaped.items():
        if runs == 1 and array.ndim == 2 and len(array) != count == array.shape[1]:
            array = array.T
            notes.append(f"The array {quoted(name)} was transposed, to have one sample a row.")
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
        columns += map(array_column, names, block.T)
    if runs > 1:
        columns.append(array_column("run", np.repeat(np.arange(runs), count)))
    if unused:
        notes.append(f"Set aside arrays of another length: {listed(map(quoted, unused))}.")
    table = _table(columns, runs * count, request.decimal, notes)
    return replace(table, is_arranged=bool(cubes) and request.layout in _AXES)


def _table(columns: list[Column], count: int, decimal: str | None, notes: list[str]) -> Table:
    if not count or not columns:
        raise InputError("The table holds no samples. Give one sample a row.")
    rows = Rows(np.arange(count))
    for j, column in enumerate(columns):
        if column.values is None and not (column.holds_stamps or column.fault):
            (columns[j],) = text_columns([column.name], [column.text], rows, decimal)
    return Table(columns, rows, notes)
