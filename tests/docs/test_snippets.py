"""Whatever the manual shows must run: each page from top to bottom, in an empty folder.

Blocks of `python` and `sh` are run. One of `output` shows what was printed before it. Its figures
vary with the machine, so only the start of each of its lines is compared.
"""

import re
import runpy
import shlex
import sys
import textwrap
from pathlib import Path

import pytest

from sanode.cli import main

CHECKOUT = Path(__file__).resolve().parents[2]
PAGES = [CHECKOUT / "README.md", *sorted(CHECKOUT.glob("docs/**/*.md"))]
EXAMPLES = sorted(CHECKOUT.glob("examples/*.py"))
NEEDS_JULIA = re.compile(r"\bcertify\w*\(|backend=.julia|sanode certify")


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


def labels(output):
    """Each title, and each row's label."""
    lines = [line for line in output.splitlines() if line[:3].strip(" .")]
    return [re.split(r"(?<=\S)  ", line)[0] for line in lines]


@pytest.fixture(autouse=True)
def _empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)


@pytest.mark.parametrize("page", [case(page, code) for page in PAGES if (code := code_of(page))])
def test_a_page_runs_and_prints_what_it_shows(page, capsys):
    names = {"__name__": "__main__"}
    for language, text in blocks(page):
        if language == "python":
            exec(compile(text, str(page), "exec"), names)
        elif language == "sh":
            run_commands(text)
        else:
            printed = iter(labels(capsys.readouterr().out))
            assert [label for label in labels(text) if label not in printed] == []


@pytest.mark.parametrize("example", [case(path, path.read_text("utf-8")) for path in EXAMPLES])
def test_an_example_runs_and_prints_its_result(example, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [str(example)])
    runpy.run_path(str(example), run_name="__main__")
    assert capsys.readouterr().out.strip()
