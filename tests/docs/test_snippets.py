"""Whatever the manual shows must run: each page from top to bottom, in an empty folder.

Blocks of `python` and `sh` are run. One of `output` shows what was printed before it, and is
compared with that by the rules in CONTRIBUTING.md.
"""

import re
import runpy
import shlex
import sys
import textwrap
from pathlib import Path

import pytest

import sanode
from sanode.cli import main

CHECKOUT = Path(__file__).resolve().parents[2]
PAGES = sorted(CHECKOUT.glob("docs/**/*.md"))
EXAMPLES = sorted(CHECKOUT.glob("examples/*.py"))
NEEDS_JULIA = re.compile(r"\bcertify\w*\(|backend=.julia|sanode certify")
NUMBER = r"(?<![\w.])\d+(?:\.\d+)?(?:e[-+]?\d+)?"


def blocks(page):
    """Each one's language and text, after enough empty lines that tracebacks name the page's."""
    text = page.read_text(encoding="utf-8")
    fenced = re.finditer(r"^ *```(python|sh|output)\n(.*?)^ *```$", text, re.MULTILINE | re.DOTALL)
    return [
        (block[1], "\n" * text.count("\n", 0, block.start(2)) + textwrap.dedent(block[2]))
        for block in fenced
    ]


def case(path, code):
    marks = [pytest.mark.julia] if NEEDS_JULIA.search(code) else []
    return pytest.param(path, id=path.name, marks=marks)


def code_of(page):
    return "".join(text for language, text in blocks(page) if language != "output")


def run_commands(script):
    for line in script.replace("\\\n", " ").splitlines():
        if words := shlex.split(line, comments=True):
            assert (words[0], main(words[1:])) == ("sanode", 0), line


def is_close(shown, printed):
    if shown.startswith("~"):
        return float(shown[1:]) / 2 <= float(printed) <= 2 * float(shown[1:])
    if shown.isdigit() and printed.isdigit():
        return shown == printed
    return float(printed) == pytest.approx(float(shown), rel=0.05, abs=0)


def agrees(shown, printed):
    """Signs count as words, and the width of a gap does not count."""
    parts = re.split(rf"(\s*\.\.\.\s*|~?{NUMBER})", " ".join(shown.split()))
    numbers = [part for part in parts[1::2] if "..." not in part]
    parts[::2] = map(re.escape, parts[::2])
    parts[1::2] = [".*?" if "..." in part else f"({NUMBER})" for part in parts[1::2]]
    found = re.fullmatch("".join(parts), " ".join(printed.split()))
    return found is not None and all(map(is_close, numbers, found.groups()))


def first_missing(shown, printed):
    lines = iter(printed.splitlines())
    wanted = (line for line in shown.splitlines() if line.strip(" ."))
    return next((line for line in wanted if not any(agrees(line, own) for own in lines)), None)


def run_page(page, capsys):
    """The names that its Python leaves."""
    names = {"__name__": "__main__"}
    for language, text in blocks(page):
        if language == "python":
            exec(compile(text, str(page), "exec"), names)
        elif language == "sh":
            run_commands(text)
        else:
            printed = capsys.readouterr().out
            missing = first_missing(text, printed)
            assert missing is None, f"{page.name} shows\n{missing}\nbut it prints\n{printed}"
    return names


@pytest.fixture(autouse=True)
def _empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)


@pytest.mark.parametrize(
    ("shown", "printed", "expected"),
    [
        ("field  7 terms", "  field      7 terms", True),
        ("field  70 terms", "field  71 terms", False),
        ("field  7 terms", "field  7 neurons", False),
        ("field  7 terms", "field  7 terms, and more", False),
        ("field  7 terms ...", "field  7 terms, and more", True),
        ("x' = 10*y - 2.667*z", "x' = 9.999*y - 2.67*z", True),
        ("x' = 10*y - 2.667*z", "x' = 10*y + 2.667*z", False),
        ("error 1.0e-14", "error 2e-14", False),
        ("horizon ~20, where", "horizon 13.4, where", True),
        ("horizon ~20, where", "horizon 1.34, where", False),
        ("error ... 0.5", "error of 10.5", False),
        ("first\n...\nlast", "first\nsecond\nlast", True),
        ("last\nfirst", "first\nlast", False),
    ],
)
def test_shown_output_is_compared_by_its_values(shown, printed, expected):
    assert (first_missing(shown, printed) is None) == expected


def test_the_readme_finds_lorenzs_equations(capsys):
    lorenz = {
        "x": {"x": -10, "y": 10},
        "y": {"x": 28, "y": -1, "x*z": -1},
        "z": {"z": -8 / 3, "x*y": 1},
    }
    from_python = run_page(CHECKOUT / "README.md", capsys)["model"]
    for model in (from_python, sanode.load("model.safetensors")):
        found = model.equations().coefficients
        assert found == {name: pytest.approx(terms, rel=1e-6) for name, terms in lorenz.items()}


@pytest.mark.parametrize("page", [case(page, code) for page in PAGES if (code := code_of(page))])
def test_a_page_runs_and_prints_what_it_shows(page, capsys):
    run_page(page, capsys)


@pytest.mark.parametrize("example", [case(path, path.read_text("utf-8")) for path in EXAMPLES])
def test_an_example_runs_and_prints_its_result(example, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [str(example)])
    runpy.run_path(str(example), run_name="__main__")
    assert capsys.readouterr().out.strip()
