import ast
import re
from pathlib import Path

import pytest

import sanode
from sanode.cli import flag_advice

TYPED = {
    "--max-windows 0": "--max-windows must be",
    "--stop-on-validation": "--stop-on-validation needs runs to judge by. Give --validation too.",
    "--rho 2": "--rho 2 would not contract",
    "--period 1e-9": "--period 1e-09 is shorter than the sampling step",
    "--strategy mpc --rho 0.5": "no option --rho. Leave it out, or choose the floquet strategy.",
    "--seed 1 --rho 0.5 --horizon 1": "The options --rho, --horizon belong",
}


def text_of(node):
    """A string in the source, with `word` for each value that is filled in."""
    if isinstance(node, ast.JoinedStr):
        return "".join(map(text_of, node.values))
    if isinstance(node, ast.FormattedValue):
        return "'word'" if node.conversion == ord("r") else "word"
    return node.value if isinstance(node, ast.Constant) and isinstance(node.value, str) else ""


def test_each_phrase_is_still_one_that_the_library_says():
    files = [p for p in Path(sanode.__file__).parent.rglob("*.py") if "cli" not in p.parts[-3:]]
    texts = {text_of(node) for path in files for node in ast.walk(ast.parse(path.read_bytes()))}
    unused = [p for p, _ in flag_advice._PHRASES if not any(re.search(p, text) for text in texts)]
    assert unused == []


@pytest.mark.parametrize(("flags", "message"), TYPED.items())
def test_advice_on_training_names_the_flags(run, decay_table, flags, message):
    fit = run("fit", decay_table, *flags.split())
    assert fit.status == 2 and message in fit.err
