import io

import numpy as np
import pytest

from sanode.tables.reading import read


@pytest.fixture
def parse():
    """Reads a text in which ' / ' ends a line."""

    def parse(text, **options):
        return read(io.BytesIO(f"{text} / ".replace(" / ", "\n").encode()), **options)

    return parse


@pytest.fixture
def measured():
    """Gives each run as rows of time and states, with None for a cell that was not measured."""

    def measured(data):
        runs = [np.round(np.column_stack(pair), 12).tolist() for pair in data.measured]
        return [[[None if np.isnan(v) else v for v in row] for row in run] for run in runs]

    return measured


@pytest.fixture
def check(parse, measured):
    def check(text, names, runs, **options):
        data = parse(text, **options)
        assert (data.names, measured(data)) == (tuple(names.split("|")), runs)
        return data

    return check
