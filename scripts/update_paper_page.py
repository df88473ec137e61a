"""Copy the results of a full run into docs/paper.md.

    sanode reproduce all -o results
    sanode reproduce grid -o results
    python scripts/update_paper_page.py results

It replaces each table that follows a comment with an experiment's name, and the grid's picture if
there is one. It prints the counts and verdicts that the page's sentences must agree with.
"""

import json
import re
import shutil
import sys
from pathlib import Path
from typing import Any

PAGE = Path(__file__).resolve().parent.parent / "docs" / "paper.md"
_MARKED_TABLE = re.compile(r"(<!-- ([a-z-]+) -->\n\n(?:\|.*\n){2})(?:\|.*\n)+")


def update(page: Path, results: Path, suffix: str = "") -> list[dict[str, Any]]:
    """Rewrite the page's tables, and return the results that they came from."""
    documents = []

    def refreshed(table: re.Match[str]) -> str:
        documents.append(_read(results / f"{table[2]}{suffix}.json"))
        rows = [row for row in documents[-1]["table"] if "seeds that pass" not in row["quantity"]]
        return table[1] + "".join("| {quantity} | {paper} | {ours} |\n".format(**r) for r in rows)

    text = _MARKED_TABLE.sub(refreshed, page.read_text(encoding="utf-8"))
    page.write_text(text, encoding="utf-8")
    return documents


def _read(path: Path) -> dict[str, Any]:
    if not path.is_file():
        sys.exit(f"There is no {path}. Run: sanode reproduce all -o {path.parent}")
    return json.loads(path.read_text(encoding="utf-8"))


def _cost(documents: list[dict[str, Any]]) -> str:
    seconds = {job["key"]: job.get("cpu_seconds", 0) for each in documents for job in each["jobs"]}
    solvers = sorted({name for each in documents for name in each["reference_solvers"]})
    return f"{len(seconds)} jobs, {sum(seconds.values()) / 60:.1f} CPU minutes, on {solvers}."


def main(results: Path) -> None:
    documents = update(PAGE, results)
    findings = [finding for each in documents for finding in each["findings"]]
    missed = [finding["finding"] for finding in findings if not finding["reproduced"]]
    print(f"{len(findings) - len(missed)} of {len(findings)} findings reproduce.", _cost(documents))
    print(*(f"  Not reproduced: {finding}" for finding in missed), sep="\n")
    if (results / "grid.json").is_file():
        shutil.copy(results / "grid.png", PAGE.parent / "images" / "paper-grid.png")
        grid = _read(results / "grid.json")
        print("The grid:", _cost([grid]))
        print(*(f"  {row['ours']:>6} {row['quantity']}" for row in grid["table"]), sep="\n")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
