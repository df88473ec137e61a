import io
from datetime import datetime, time, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest

from sanode.tables.reading import read

X = [8.0, 4.0, 2.5, 2.0]
FRAME = pd.DataFrame({"t": [0, 5, 10, 15], "x": X, "y": [1, 3, 2, 4]})
FRAMES = {
    "range": FRAME.drop(columns="t").set_index(pd.RangeIndex(0, 20, 5, name="t")),
    "unnamed range": FRAME.drop(columns="t").set_index(pd.RangeIndex(0, 20, 5)),
    "unnamed floats": FRAME.astype(float).set_index("t").rename_axis(None),
    "sorted": FRAME.iloc[[2, 0, 3, 1]].reset_index(drop=True).sort_values("t"),
    "thinned": FRAME.set_index(pd.RangeIndex(0, 40, 10)),
    "two levels": FRAME.assign(run="a").set_index(["run", "t"]),
    "categories": FRAME.assign(status=pd.Categorical(["ok", None, "ok", "low"])),
    "no names": pd.DataFrame(FRAME.values),
}


@pytest.mark.parametrize("form", FRAMES)
def test_parquet_and_arrow_give_what_the_frame_gives(form):
    frame = FRAMES[form]
    for source in (frame, io.BytesIO(frame.to_parquet()), pa.Table.from_pandas(frame)):
        data = read(source)
        assert data.names == (("x1", "x2") if form == "no names" else ("x", "y"))
        assert np.array_equal(np.column_stack([*data.t, *data.x]), FRAME.values)


def test_an_arrow_table_or_batch_needs_no_pandas_metadata():
    for make in (pa.table, pa.record_batch):
        assert read(make({"t": [0, 1, 3, 4], "x": X})).x[0][:, 0].tolist() == X


def workbook(cells, style=None):
    book = openpyxl.Workbook()
    book.active.append(["time", "x"])
    for row, (cell, x) in enumerate(zip(cells, X, strict=True), 2):
        book.active.append([cell, x])
        if style:
            book.active.cell(row, 1).number_format = style
    book.save(file := io.BytesIO())
    return io.BytesIO(file.getvalue())


@pytest.mark.parametrize(
    "start", [timedelta(0), datetime(2024, 3, 1, 23, 59, 59, 995000), datetime(1, 1, 1)]
)
def test_a_workbooks_times_keep_fractions_of_a_millisecond(start):
    cells = [start + k * timedelta(microseconds=2500) for k in range(4)]
    cells = [cell.time() for cell in cells] if start == datetime(1, 1, 1) else cells
    assert np.diff(read(workbook(cells)).t[0]) == pytest.approx(0.0025, abs=1e-12)


@pytest.mark.parametrize(
    ("cells", "style"),
    [
        ([time(4), time(14), timedelta(hours=24), timedelta(hours=34)], None),
        ([hours / 24 for hours in (4, 14, 24, 34)], "h:mm:ss"),
        ([round(hours / 24, 9) for hours in (4, 14, 24, 34)], "[h]:mm:ss"),
    ],
)
def test_a_workbooks_clock_may_run_past_24_hours(cells, style):
    assert (read(workbook(cells, style)).t[0] / 3600).tolist() == [4, 14, 24, 34]


@pytest.mark.parametrize("save", ["to_excel", "to_parquet", "to_csv"])
def test_booleans_are_ones_and_zeros_when_they_are_selected(save):
    frame = FRAME.assign(on=[True, False, False, True], lit=pd.array([False, None, True, True]))
    getattr(frame, save)(file := io.BytesIO(), index=False)
    data = read(io.BytesIO(file.getvalue()), columns=["x", "lit"], inputs="on")
    assert data.signals[0][1][:, 0].tolist() == [1, 0, 0, 1]
    assert np.array_equal(data.measured[0][1][:, 1], [0, np.nan, 1, 1], equal_nan=True)
