"""Seeded random tables: a respelling changes nothing, and damage never escapes as a crash."""

import io
import random

import numpy as np

from sanode.errors import InputError
from sanode.tables.reading import read


def random_table(seed):
    """A file's bytes, and the times and states that it spells."""
    choose, numbers = random.Random(seed), np.random.default_rng(seed)
    rows, dim = choose.randint(14, 40), choose.randint(1, 4)
    separator = choose.choice([",", ", ", ";", "\t", " ", "   ", "|"])
    mark = "." if "," in separator else choose.choice(".,")
    form = choose.choice(["{!r}", "{:.6e}", "{:.8E}", "{:+.9g}", "{:.7f}"])
    t = choose.choice([0, -5, 1900]) + np.cumsum(numbers.uniform(0.2, 1, rows))
    x = numbers.normal(size=(rows, dim)) * 10.0 ** numbers.integers(-3, 6, dim)
    cells = [[form.format(value) for value in row] for row in np.column_stack([t, x]).tolist()]
    expected = np.array(cells, dtype=float)

    table = [[cell.replace(".", mark) for cell in row] for row in cells]
    if choose.random() < 0.3:
        table.reverse()
    has_header = choose.random() < 0.7
    if has_header:
        units = [["[s]"] + ["[m]"] * dim] * (choose.random() < 0.3)
        table = [[choose.choice(["t", "Time", "axis"]), *"aβcd"[:dim]], *units, *table]
    place, quote = choose.randint(0, dim), choose.choice(["", "", '"'])
    ending = choose.choice(["", separator])
    lines = [
        separator.join(
            quote + cell + quote for cell in [*row[1 : place + 1], row[0], *row[place + 1 :]]
        )
        + ending
        for row in table
    ]
    for extra in choose.sample(["", "# checked, 2 times", "  "], choose.randint(0, 2)):
        lines.insert(choose.randint(2, len(lines)), extra)
    lines[:0] = choose.choice([[], ["Measurement"], ["% logger 7", ""]])
    text = choose.choice(["\n", "\r\n", "\r"]).join([*lines, ""])
    encoding = choose.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1253"])
    return text.encode(encoding), expected[:, 0], expected[:, 1:]


def test_any_respelling_gives_exactly_the_numbers_that_were_written():
    for seed in range(250):
        content, t, x = random_table(seed)
        data = read(io.BytesIO(content))
        assert np.array_equal(data.t[0], t), seed
        assert np.array_equal(data.x[0], x), seed


def test_a_damaged_file_gives_valid_runs_or_an_input_error():
    outcomes = set()
    for seed in range(350):
        choose = random.Random(seed)
        content = bytearray(random_table(seed)[0])
        for _ in range(choose.randint(1, 5)):
            at = choose.randrange(len(content))
            junk = choose.choice([b"", b",", b'"', b"\n", b"inf", b"1:30", b"\xff", b"e999", b"#"])
            content[at : at + choose.choice([0, 1, 9, 500])] = junk
            content += b"\n"
        try:
            data = read(io.BytesIO(content), dt=choose.choice([None, None, 0.1]))
        except InputError:
            outcomes.add("refused")
        else:
            outcomes.add("read")
            assert all(np.all(np.diff(t) > 0) for t in data.t), seed
            assert all(np.isfinite(x).all() for x in data.x), seed
    assert outcomes == {"read", "refused"}
