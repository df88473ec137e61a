"""Text tables: their separator, comments and quoting."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from itertools import pairwise

from sanode.data.phrases import option, quoted
from sanode.errors import InputError
from sanode.limits import MAX_COLUMNS
from sanode.tables.cells import vectors
from sanode.tables.cells.blocks import HEAD_CELLS, build_tables, head_of
from sanode.tables.cells.header import COMMENT, Spelling
from sanode.tables.numerals import is_missing
from sanode.tables.table import Request, Row, Table, filled_width, is_value

# Commas and spaces also stand inside cells, so the others get a head start.
_SEPARATORS = {"\t": 0.3, ";": 0.3, "|": 0.3, ",": 0.15, " ": 0.0}
_LATE_COMMENT = re.compile(r"(?<=[\d.])\s+#\s.*")
_OPEN_QUOTE = re.compile(r'(^|[,;\t|]) *"([^"]|"")*$')
_NO_TABLE = re.compile(r'(?P<XML><.*(?:</[\w:.-]+|/)>)|(?P<JSON>[\[{].*"\s*:.*[}\]])', re.DOTALL)
_LONGEST_LINE = 64 * MAX_COLUMNS
_BLOCK = 2**20


def read_delimited(text: str, request: Request) -> list[Table]:
    """The tables in `text`, whose lines end in \\n."""
    first = head_of(_lines(text), 16 * HEAD_CELLS)
    top = [(number, line) for number, line in first if line.strip()]
    if not top:
        raise InputError("The file is empty. Check that it is the right one.")
    if found := _NO_TABLE.fullmatch(f"{top[0][1][:200]} {text[-200:]}".strip()):
        raise InputError(f"The file is {found.lastgroup}, not a table. Export the data as CSV.")
    declared = re.fullmatch(r'"?sep=(.)"?[,;\s]*', top[0][1], re.IGNORECASE)
    plain = [line for _, line in top[bool(declared) :] if not COMMENT.match(line)]
    last = [line[:4000] for line in plain if re.search(r"\d", line)][-20:]
    bracketed = vectors.have_vectors(last)
    if bracketed:
        plain = [vectors.as_sizes(line) for line in plain]
    separator = declared[1] if declared else _find_separator(plain, request.decimal)
    spelling = Spelling(separator, "line", dict(top))
    if bracketed:
        cells = _split(next(line for line in reversed(plain) if ".e0" in line), separator)
        spelling.sizes = vectors.sizes_of(cells[: filled_width(cells)])

    tables = build_tables(_rows(text, spelling, top[0][0] if declared else 0), request, spelling)
    if not text[-1].isspace() and tables[-1].rows.word == "line":
        _check_last_number(tables[-1])
    return tables


def _lines(text: str) -> Iterator[tuple[int, str]]:
    """Numbered lines, split a block at a time to save memory."""
    start, number = 0, 1
    while start < len(text):
        end = text.find("\n", start + _BLOCK)
        end = len(text) if end < 0 else end
        lines = text[start:end].split("\n")
        if len(lines[-1]) > _LONGEST_LINE:
            where = f"Line {number + len(lines) - 1}"
            raise InputError(f"{where} has over {_LONGEST_LINE} characters. Transpose the table.")
        yield from enumerate(lines, number)
        start, number = end + 1, number + len(lines)


def _rows(text: str, spelling: Spelling, skip: int) -> Iterator[Row]:
    """The rows of cells. Comments go to `spelling` as they are met."""
    lines, separator = _lines(text), spelling.separator
    if spelling.sizes:
        lines = ((number, vectors.flattened(line, separator)) for number, line in lines)
    blank = f" \t\f\xa0{separator}"
    splitter = None if separator == " " else separator
    # A header may call its first column '#'.
    counter = (f"#{separator}",) if separator in ",;" else ()
    for number, line in lines:
        content = line.strip(blank)
        if not content or number == skip:
            continue
        if content[0] in "#%/!" and COMMENT.match(line) and not line.startswith(counter):
            spelling.comments[number] = line
            continue
        if "#" in line:
            line = _LATE_COMMENT.sub("", line)
        if '"' not in line:
            yield number, line.split(splitter)
            continue
        for _ in range(20):
            if line.count('"') % 2 == 0 or not _OPEN_QUOTE.search(line):
                break
            line += " " + next(lines, (0, ""))[1]
        else:
            raise InputError(f"The quote that opens at line {number} is never closed. Correct it.")
        cells = _split(line, separator)
        if len(cells) == 1 or filled_width(cells):
            yield number, cells


def _split(line: str, separator: str) -> list[str]:
    if '"' not in line:
        return line.split(None if separator == " " else separator)
    if separator == " ":
        line = line.replace("\t", " ").strip()
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except (csv.Error, ValueError, TypeError) as error:
        raise InputError(f"Cannot split the line {quoted(line)}: {error}. Correct it.") from None


def _find_separator(lines: list[str], decimal: str | None) -> str:
    """The separator that leaves the most digits inside cells that are numbers or dates."""
    numeric = [line for line in lines if re.search(r"\d", line)]
    sample = [_LATE_COMMENT.sub("", s[:4000])[:2000] for s in numeric[len(numeric) // 3 :][-60:]]

    def score(separator: str, sample: list[str]) -> float:
        rows = [_split(line, separator) for line in sample]
        cells = [cell.strip() for row in rows for cell in row if re.search(r"\d", cell)]
        good = sum(len(cell) for cell in cells if is_value(cell) and cell[-1] != ",")
        spread = 2 * sum(len(row) > 1 for row in rows) > len(rows)
        stray = any(cell[-1] in ",;" and is_value(cell[:-1]) for cell in cells[-5:])
        bonus = _SEPARATORS[separator] if spread and good and not stray else 0
        return good / max(sum(map(len, cells)), 1) + bonus

    unquoted_commas = decimal == "," and not any('"' in line for line in sample)
    allowed = [s for s in _SEPARATORS if not (s == "," and unquoted_commas)]
    separator = max(allowed, key=lambda s: score(s, sample))
    # Lines of text between the samples say nothing about their separator.
    wordless = [line for line in sample if not re.search(r"[^\W\d]{3}", line)]
    if len(sample) > len(wordless) > len(sample) / 2:
        best = max(allowed, key=lambda s: score(s, wordless))
        separator = best if all(len(_split(line, best)) > 1 for line in wordless) else separator
    return ";" if separator == "," and decimal is None and _is_one_column(lines) else separator


def _is_one_column(lines: list[str]) -> bool:
    """Whether lines such as 12,5 are one number each, rather than two."""
    pattern = re.compile(r"\s*([-+−]?[\d.]+)(?:,(\d+)([eE][-+]?\d+)?)?\s*")
    above = next((i for i, line in enumerate(lines) if re.match(r"\s*[-+−]?\d", line)), len(lines))
    found = [pattern.fullmatch(line) for line in lines[above:] if not is_missing(line)]
    pairs = [parts for parts in found if parts]
    if not pairs or len(pairs) < len(found) - 2:
        return False
    if any("." in p[1] and not re.fullmatch(r"-?[1-9]\d{0,2}(\.\d{3})+", p[1]) for p in pairs):
        return False
    if any(re.match(r"0\d", parts[2] or "") for parts in pairs):
        return True
    if above and "," in lines[above - 1]:
        return False
    firsts = [float(parts[1].replace("−", "-").replace(".", "")) for parts in pairs]
    if all(parts[2] for parts in pairs) and all(a < b for a, b in pairwise(firsts)):
        return False
    if above:
        return True
    raise InputError(
        f"The line {quoted(pairs[0][0])} may be one number with a decimal comma, or two numbers. "
        f"Give the decimal mark, ',' or '.', with {option('decimal')}."
    )


def _check_last_number(table: Table) -> None:
    """With no line end, a last number with fewer digits than all before it has lost some."""
    column = table.columns[-1]
    if column.values is None or len(column.values) < 10:
        return
    *earlier, last = (
        re.sub(r"\d", "0", re.sub(r"^\s*[-+]?\d*", "", cell)).replace("-", "+")
        for cell in column.text[-4000:].split("\n")[1:]
    )
    shape, count = Counter(earlier).most_common(1)[0] if earlier else ("", 0)
    padded = any(cell.endswith("0") for cell in column.text[-4000:].split("\n")[:-1])
    if count == len(earlier) and padded and shape != last and shape.startswith(last):
        raise InputError(
            f"The last number, at {table.rows.at(-1)}, has fewer digits than the others and no "
            "line end, so the file looks cut short. Remove that row, or end the line."
        )
