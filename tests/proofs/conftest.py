from pathlib import Path
from runpy import run_path

import pytest


@pytest.fixture(scope="session")
def law():
    """Makes a field model from rows of terms, as the tests of models do."""
    helpers = run_path(str(Path(__file__).parents[1] / "models" / "conftest.py"))
    return lambda rows, names, width=0, **more: helpers["model_of"](
        helpers["written"](rows, names, width=width), **more
    )
