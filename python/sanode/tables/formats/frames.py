"""Tables from DataFrames, Arrow tables and Parquet files."""

import io
from typing import Any

import numpy as np

from sanode.data.phrases import quoted
from sanode.errors import InputError
from sanode.tables.formats.guards import blaming_the_file, check_unpacked, library
from sanode.tables.table import Request, Table, array_table, check_width

Labelled = list[tuple[Any, np.ndarray]]


def read_frame(frame: Any, request: Request) -> Table:
    check_width(len(frame.columns))
    if not hasattr(frame, "iloc"):
        return _table([(label, _array(frame[label])) for label in frame.columns], [], request)
    columns = [(label, _array(values)) for label, values in frame.items()]
    levels = map(frame.index.get_level_values, range(frame.index.nlevels))
    return _table(columns, [(level.name, _array(level)) for level in levels], request)


def _array(values: Any) -> np.ndarray:
    # A column with a time zone gives UTC when it is asked for its base type.
    dated = getattr(values.dtype, "kind", "") == "M"
    return np.asarray(values, dtype=values.dtype.base if dated else None)


def read_arrow(table: Any, request: Request) -> Table:
    """An Arrow table. One that pandas wrote gives what its DataFrame gives."""
    with blaming_the_file():
        about = table.schema.pandas_metadata or {}
        labels = {column.get("field_name"): column["name"] for column in about.get("columns", [])}
        numbered = any("int" in level["numpy_type"] for level in about.get("column_indexes", []))
        levels = about.get("index_columns", [])
        columns: Labelled = []
        index: Labelled = []
        # An evenly spaced index is saved as its range alone.
        for level in (level for level in levels if isinstance(level, dict)):
            if len(span := range(level["start"], level["stop"], level["step"])) == len(table):
                index.append((level["name"], np.arange(span.start, span.stop, span.step)))
        for name, column in zip(table.column_names, table.columns, strict=True):
            coded = hasattr(column.type, "index_type")
            values = np.asarray(column.cast(column.type.value_type) if coded else column)
            if name in levels:
                index.append((labels.get(name), values))
            elif not (len(values) and isinstance(values[0], np.ndarray)):
                columns.append(("" if numbered else name, values))
            elif len({np.shape(vector) for vector in values}) > 1:
                raise InputError(f"The lists in {quoted(name)} differ in length. Pad them.")
            else:
                columns += [(f"{name}_{k}", part) for k, part in enumerate(np.stack([*values]).T)]
    return _table(columns, index, request)


def _table(columns: Labelled, index: Labelled, request: Request) -> Table:
    """An index that may be more than row numbers comes last, so that columns keep their places."""
    columns = [("" if isinstance(label, int) else str(label), array) for label, array in columns]
    for label, array in index:
        if label is not None or array.dtype.kind in "fMm":
            columns.append(("time" if label is None else str(label), array))
        elif array.dtype.kind in "iu" and any(name for name, _ in columns):
            columns += [("", array)] if np.diff(array).min(initial=2) > 1 else []
    return array_table(columns, request.decimal)


def parquet_table(raw: bytes, packed: int) -> Any:
    parquet = library("pyarrow.parquet", "Parquet", "parquet")
    with blaming_the_file():
        file = parquet.ParquetFile(io.BytesIO(raw))
        about = file.metadata
        check_width(about.num_columns)
        groups = [about.row_group(k) for k in range(about.num_row_groups)]
        cells = sum(g.column(j).num_values for g in groups for j in range(about.num_columns))
        check_unpacked(max(8 * cells, sum(group.total_byte_size for group in groups)), packed)
        # Repeated text stays coded until its size is known.
        texts = [c.path for c in file.schema if c.physical_type == "BYTE_ARRAY"]
        file = parquet.ParquetFile(io.BytesIO(raw), read_dictionary=texts)
        table, size = file.read(use_threads=False).flatten(), 0
        for chunk in (k for c in table.columns if hasattr(c.type, "index_type") for k in c.chunks):
            longest = max((len(str(v)) for v in chunk.dictionary.to_pylist()), default=0)
            check_unpacked(size := size + longest * len(chunk), packed)
    return table
