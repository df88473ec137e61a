"""Very wide tables, with time down the first column."""

import io

import numpy as np
import pytest

from sanode.errors import InputError
from sanode.tables.cells import blocks
from sanode.tables.reading import read

T, PLACES = np.arange(80) / 8, np.linspace(0.1, 3, 1100)
# The first snapshot rises over half of its length, as a row of times would.
X = np.round(np.sin(PLACES + T[:, None]), 6)
NAMES = tuple(f"u{j}" for j in range(len(PLACES)))
TABLE = np.column_stack([T, X])


@pytest.fixture(autouse=True)
def short_head(monkeypatch):
    """So that these tables are longer than their heads, as large ones are."""
    monkeypatch.setattr(blocks, "HEAD_CELLS", 10_000)


def saved(save, *arrays, **options):
    file = io.BytesIO()
    save(file, *arrays, **options)
    return io.BytesIO(file.getvalue())


def text(rows, *header):
    lines = [",".join(map(str, row)) + "\n" for row in (header, *rows) if len(row)]
    return io.StringIO("".join(lines))


FORMS = {
    "bare text": lambda: text(TABLE.tolist()),
    "bare array": lambda: saved(np.save, TABLE),
    "bare array, stored by columns": lambda: saved(np.save, np.asfortranarray(TABLE)),
    "named text": lambda: text(TABLE.tolist(), "t", *NAMES),
    "named fields": lambda: saved(np.save, TABLE.view([(n, "f8") for n in ("t", *NAMES)])[:, 0]),
    "named matrix": lambda: saved(np.savez, t=T, u=X),
    "named arrays": lambda: saved(np.savez, t=T, **dict(zip(NAMES, X.T, strict=True))),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_snapshots(form):
    data = read(FORMS[form]())
    assert np.array_equal(data.t[0], T) and np.array_equal(data.x[0], X)
    assert form.startswith("bare") or data.names == NAMES


def test_dates_down_the_first_column_are_time():
    days = np.datetime64("2024-01-01") + np.arange(len(T))
    data = read(text([day, *row] for day, row in zip(days, X.tolist(), strict=True)))
    assert set(np.diff(data.t[0])) == {86400} and np.array_equal(data.x[0], X)


def test_stacked_runs_are_not_taken_for_a_transposed_table():
    stacked = np.column_stack([np.tile(T[:40], 2), X])
    with pytest.raises(InputError, match="turns back"):
        read(stacked)
    assert np.array_equal(read(stacked, layout="runs").x, X.reshape(2, 40, -1))


def test_a_table_that_rises_both_ways_is_not_guessed():
    table = np.column_stack([T, PLACES**2 + np.sin(T)[:, None]])
    with pytest.raises(InputError, match="--layout"):
        read(text(table.tolist()))
    assert np.array_equal(read(text(table.tolist()), layout="wide").x[0], table[:, 1:])


def test_a_long_transposed_table_is_turned_whole():
    table = np.vstack([PLACES, X])
    data = read(text(table.tolist()))
    assert np.array_equal(data.t[0], PLACES) and np.array_equal(data.x[0], X.T)


def test_columns_in_the_middle_keep_the_roles_that_names_and_gaps_give_them():
    table, names = X.copy(), list(NAMES)
    table[:, 500], names[500] = T, "time"
    table[:, 600] = np.nan
    data = read(text(table.tolist(), *names))
    assert np.array_equal(data.t[0], T)
    assert np.array_equal(data.x[0], np.delete(X, [500, 600], axis=1))
    assert read(text(table.tolist(), *names), columns=["u900", 7]).names == ("u900", "u7")
