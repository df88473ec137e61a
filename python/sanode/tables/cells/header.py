"""Which line holds the names, and which name belongs to which column."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby, pairwise

from sanode.tables.cells.vectors import component_names
from sanode.tables.names import is_unit, names_no_quantity, split_run_tag, time_rank, unguarded
from sanode.tables.numerals import is_bare_number
from sanode.tables.table import Row, filled_width, is_value

COMMENT = re.compile(r"\s*(#(?!(N/A|NV|DIV/0!|VALUE!|NUM!|REF!|NAME\?))|%|//|!)[#%/!]*")
_BRACKETED = r"[(\[][^()\[\]]*(?:[(\[][^()\[\]]*[)\]][^()\[\]]*)*[)\]]"
_LINES_TRIED = 4


@dataclass
class Spelling:
    """What a text shows beyond its cells. A workbook has none of it."""

    separator: str = ""
    word: str = "row"
    lines: dict[int, str] = field(default_factory=dict)
    """The first lines as they were written, by their numbers."""
    comments: dict[int, str] = field(default_factory=dict)
    sizes: list[int] = field(default_factory=list)
    """Where a row has vectors in brackets, how many numbers each of its cells holds."""


def find_header(
    above: list[Row], first: Row, width: int, spelling: Spelling
) -> tuple[int, list[str]] | None:
    """The line of names over the `first` sample, and its names."""
    sample = spelling.lines.get(first[0], "")
    fitting: list[Row] = []
    for number, cells in reversed(above[-3 * _LINES_TRIED :]):
        names = names_in((number, cells), width, spelling, sample)
        if names is None and filled_width(cells) == width - 1 and first[1][0].strip() == "1":
            names = cells
        if names and _fits(names, width):
            fitting.append((number, names))
        elif len(cells) == width and not any(map(is_value, cells)):
            continue  # Rows of units and the like leave cells empty.
        elif fitting or (_named(cells)[1:] and not all(map(is_unit, _named(cells)))):
            break

    def merit(row: Row) -> tuple[bool, ...]:
        named = _named(row[1])
        units = 2 * sum(map(is_unit, named)) > len(named)
        settings = any(map(is_bare_number, row[1][width:]))
        stated = len(named) > 1 and all(map(is_value, named[1:]))
        return not settings, not units, not stated, _names_time(named), all(row[1][1:width])

    # Of equals take the nearest, unless all look like units: those stand below the names.
    nearest = fitting[:_LINES_TRIED]
    if not any(merit(row)[1] for row in nearest):
        nearest.reverse()
    if header := max(nearest, key=merit, default=None):
        number, names = _distinct_row(header, [row for row in nearest if all(merit(row)[:3])])
        # R leaves its column of row names out of the header.
        if len(names) == width - 1 and first[1][0].strip() == "1":
            names = ["", *names]
        titles = [cells for line, cells in above if line == number - 1]
        return number, _titled([unguarded(name) for name in names], *titles)

    # Comments, and lines further up, must show more to be taken for names.
    found = []
    numbers = [number for number in spelling.lines if number < first[0]]
    for distance, number in enumerate(reversed(numbers[-_LINES_TRIED:])):
        names = matched_names(spelling.lines[number], width, spelling, sample)
        if not names or width < 2 or any(is_value(n) and not n.isalpha() for n in names):
            continue
        if distance < 2 or _names_time(names):
            found.append((number, [unguarded(name) for name in names]))
    return max(found, key=merit, default=None)


def _distinct_row(header: Row, others: list[Row]) -> Row:
    """A row that tells all columns apart, if `header` repeats its names but not its time."""
    named = _named(names := header[1])
    times = [j for j, name in enumerate(names[:100]) if time_rank(name) < 2]
    for number, cells in others if len(set(named)) < len(named) and len(times) < 2 else ():
        # A title that has a word over the column of time is no row of names.
        titled = any(_named(cells[j : j + 1]) and time_rank(cells[j]) > 1 for j in times)
        count = len(set(_named(cells)))
        if not titled and count == len(_named(cells)) >= len(named) - (not cells[0].strip()):
            return number, [names[j] if j in times else cell for j, cell in enumerate(cells)]
    return header


def _titled(names: list[str], above: Sequence[str] = ()) -> list[str]:
    """Names that repeat in groups, each after its group's title from the row `above`."""
    titles: list[str] = []
    for cell in [*above, *[""] * len(names)][: len(names)]:
        # A title stands over the first column of its group.
        titles.append(unguarded(cell) or "".join(titles[-1:]))
    groups = [
        [name for _, name in pairs if name]
        for title, pairs in groupby(zip(titles, names, strict=True), lambda pair: pair[0])
        if title
    ]
    if len(groups) < 2 or any(group != groups[0] for group in groups) or any(map(is_value, titles)):
        return names
    # A title is needed where it numbers a run, or says what the names do not.
    vague = len(groups[0]) == 2 and groups[0][0] == names[0] and names_no_quantity(groups[0][1])
    if not vague and not all(split_run_tag(title)[1] for title in titles if title):
        return names
    return [name and f"{title} {name}".strip() for title, name in zip(titles, names, strict=True)]


def names_in(row: Row, width: int, spelling: Spelling, sample: str = "") -> list[str] | None:
    """A row's cells, split anew where the separator does not give one name a column."""
    number, cells = row
    spaced = spelling.separator == " " or bool(spelling.sizes)
    if not spelling.separator or (filled_width(cells) == width and not spaced):
        return cells
    line = spelling.lines.get(number) or spelling.separator.join(cells)
    if spaced:
        return matched_names(line, width, spelling, sample)
    if filled_width(cells) == 1:
        names = matched_names(line, width, spelling, sample)
        return names if names and _names_time(names) else cells
    if filled_width(cells) > width > 1 and spelling.separator == "," and '"' not in line:
        return matched_names(line, width, spelling, sample) or cells
    return cells


def matched_names(line: str, width: int, spelling: Spelling, sample: str = "") -> list[str] | None:
    """The first way to split `line` that gives one name a column."""
    if comment := COMMENT.match(line):
        line = " " * comment.end() + line[comment.end() :]
    for cells in _readings(line, spelling.separator, sample):
        names = [cell.strip() for cell in cells[: filled_width(cells)]]
        if spelling.sizes:
            names = component_names(names, spelling.sizes) or names
        if len(names) == width:
            return names
    return None


def _readings(line: str, separator: str, sample: str) -> Iterator[list[str]]:
    text = line.strip()
    if text.count('"') > 1:
        text = re.sub(r'^(\w+\s*=\s*|\(\s*)(?=")|(?<=")\s*\)$', "", text)
        bare = r'[^\s",;]+' if separator in " \t" else rf'[^"{re.escape(separator)}]+'
        yield [name.strip('"') for name in re.findall(rf'"[^"]*"|(?=\S){bare}', text)]
        return
    if separator != " ":
        yield _split_outside_brackets(text, re.escape(separator))
        if separator != "\t" and f"{separator} " not in sample:
            yield _split_outside_brackets(text, rf"{re.escape(separator)}(?! )")
        if (separator != "\t" and separator in text) or text.count("\t") > 1:
            return
    for cells in _spaced_readings(line, sample):
        # Over other separators, a title of as many words as there are columns is likelier.
        if separator in " \t" or _names_time(cells):
            yield cells


def _spaced_readings(line: str, sample: str) -> Iterator[list[str]]:
    text = line.strip()
    aligned = list(_aligned(line.expandtabs(), sample.expandtabs())) if "  " in sample else []
    for names in dict.fromkeys([re.sub(r"^\w+ ?[:=] |^FIELDS ", "", text), text]):
        yield from (_split_outside_brackets(names, gap) for gap in ("\t+", r"\s{2,}|\t"))
        # Commas stand within the names if positions or wide gaps separate some of them.
        if "," in names:
            yield from (cells for cells in aligned if not any(c.strip()[-1:] == "," for c in cells))
        if not re.search(r"[^\s,;|]\s{2,}[^\s,;|(\[]", names):
            yield _split_outside_brackets(names, "[,;|]")
        yield _split_outside_brackets(names, r"\s+(?=\d+:)")
        words = _split_outside_brackets(names, r"\s+")
        if all(word.startswith(("(", "[")) for word in words):
            yield words
        # A unit in brackets belongs to the name before it.
        yield _split_outside_brackets(names, r"\s+(?![\s(\[])")
        if "(" in sample:
            yield words
            yield re.sub(r"[()]", " ", names).split()
    yield from aligned


def _split_outside_brackets(text: str, gap: str) -> list[str]:
    cuts = [m.span() for m in re.finditer(f"({gap})|{_BRACKETED}", text) if m[1]]
    return [text[a[1] : b[0]] for a, b in pairwise([(0, 0), *cuts, (len(text), 0)])]


def _aligned(line: str, sample: str) -> Iterator[list[str]]:
    """Names that end where their numbers end, start where they start, or stand over them."""
    cells = [found.span() for found in re.finditer(r"\S+", sample)]
    spaces = [found.span() for found in re.finditer(r"\s+", line.rstrip())]
    gaps = [(left[1], right[0]) for left, right in pairwise(cells)]
    if len(gaps) > 256:
        return
    # Names that are flush at the first column, over row names, leave that column unnamed.
    for flush in (
        lambda space, gap: space[0] == gap[0] or space[0] == 0 < gap[0] <= space[1],
        lambda space, gap: space[1] in (gap[1], gap[1] - 1, gap[1] + (sample[gap[1]] == "-")),
        lambda space, gap: space[0] <= gap[1] and space[1] >= gap[0],
    ):
        found = [[space for space in spaces if flush(space, gap)] for gap in gaps]
        wide = [[space for space in options if space[1] - space[0] > 1] for options in found]
        found = [a if len(a) == 1 else b for a, b in zip(found, wide, strict=True)]
        if all(len(options) == 1 for options in found):
            cuts = [0, *(options[0][1] for options in found), len(line)]
            names = [line[a:b] for a, b in pairwise(cuts)]
            # A title may line up by chance, but hardly over all of a table's width.
            spans = len(line.rstrip()) > cells[-1][0] and len(names) > 2
            if all(name.strip() for name in names[1:]) and (spans or _names_time(names)):
                yield names


def _named(cells: list[str]) -> list[str]:
    return [cell for cell in cells if re.search(r"[^\s\-=_+|:]", cell)]


def _names_time(names: list[str]) -> bool:
    return any(time_rank(name) < 2 for name in names)


def _fits(names: list[str], width: int) -> bool:
    count = len(_named(names))
    if width == 2 and count == 1 and not names[0].strip():
        return True
    enough = count >= max(width - 2, (width + 1) // 2, min(width, 2))
    return enough and filled_width(names) >= width - 1
