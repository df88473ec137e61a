"""Whatever the manual shows must run: each page from top to bottom, in an empty folder."""

import re
import runpy
import shlex
import sys
import textwrap
from pathlib import Path

import pytest

from sanode.cli import main

CHECKOUT = Path(__file__).resolve().parents[2]
PAGES = [CHECKOUT / "README.md", *sorted(CHECKOUT.glob("docs/*.md"))]
EXAMPLES = sorted(CHECKOUT.glob("examples/*.py"))
NEEDS_JULIA = re.compile(r"\bcertify\(|backend=.julia")


def blocks(page, language):
    """Each fenced block, after enough empty lines that a traceback gives the page's own lines."""
    text = page.read_text(encoding="utf-8")
    fenced = re.finditer(rf"^ *```{language}\n(.*?)^ *```$", text, re.MULTILINE | re.DOTALL)
    return [
        "\n" * text.count("\n", 0, block.start(1)) + textwrap.dedent(block[1]) for block in fenced
    ]


def case(path, code):
    marks = [pytest.mark.julia] if NEEDS_JULIA.search(code) else []
    return pytest.param(path, id=path.name, marks=marks)


@pytest.fixture(autouse=True)
def _empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "page", [case(page, "".join(code)) for page in PAGES if (code := blocks(page, "python"))]
)
def test_the_python_blocks_of_a_page_run(page):
    names = {"__name__": "__main__"}
    for block in blocks(page, "python"):
        exec(compile(block, str(page), "exec"), names)


@pytest.mark.parametrize("example", [case(path, path.read_text("utf-8")) for path in EXAMPLES])
def test_an_example_runs_and_prints_its_result(example, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [str(example)])
    runpy.run_path(str(example), run_name="__main__")
    assert capsys.readouterr().out.strip()


@pytest.mark.julia
def test_the_commands_of_the_command_line_page_succeed():
    script = "".join(blocks(CHECKOUT / "docs/command-line.md", "sh")).replace("\\\n", " ")
    commands = [
        words for line in script.splitlines() if (words := shlex.split(line, comments=True))
    ]
    assert commands
    for program, *arguments in commands:
        assert (program, main(arguments)) == ("sanode", 0), arguments
