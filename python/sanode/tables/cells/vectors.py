"""Vectors in brackets, such as (1.0 0.2 0.5), as one cell for each component."""

import re

from sanode.tables.numerals import is_number

_INSIDE = r"(?:[\d\s.,;+\-eE]|nan|NaN|inf)"
_FLAT = rf"[(\[{{]{_INSIDE}+[)\]}}]"
_VECTOR = re.compile(rf'(?<![\w)\]])("?)({_FLAT}|[(\[{{](?:[\s,;]*{_FLAT})+\s*[)\]}}])\1')
_BRACKETS = str.maketrans("()[]{}", "      ")


def have_vectors(lines: list[str]) -> bool:
    """Whether most lines have a vector. An accountant's (1,234) is a negative number."""
    found = [any(not is_number(m[2]) for m in _VECTOR.finditer(line)) for line in lines]
    return 2 * sum(found) > len(found)


def as_sizes(line: str) -> str:
    """`line` with a single number in each vector's place, to show the separator."""
    return _VECTOR.sub(lambda found: f"0{len(_components(found[2]))}.e0", line)


def sizes_of(cells: list[str]) -> list[int]:
    """How many numbers each cell of `as_sizes` stands for."""
    found = [re.fullmatch(r"0(\d+)\.e0", cell.strip()) for cell in cells]
    return [int(size[1]) if size else 1 for size in found]


def flattened(line: str, separator: str) -> str:
    return _VECTOR.sub(lambda found: separator.join(_components(found[2])), line)


def component_names(names: list[str], sizes: list[int]) -> list[str] | None:
    """A name for each number, from a name for each cell: U, or force(pressure viscous)."""
    if len(names) != len(sizes) or any(map(is_number, names)):
        return None
    result = []
    for name, size in zip(names, sizes, strict=True):
        parts = [name]
        if listed := re.fullmatch(r"(\w*)\(((?:\w+[ ,]+)+\w+)\)", name):
            parts = [f"{listed[1]} {part}".strip() for part in re.findall(r"\w+", listed[2])]
        if size % len(parts):
            parts = [name]
        each = size // len(parts)
        result += [f"{part}_{k}" if each > 1 else part for part in parts for k in range(each)]
    return result


def _components(vector: str) -> list[str]:
    text = vector.translate(_BRACKETS).strip()
    # Between spaces or semicolons, a comma that touches digits on both sides is a decimal mark.
    spaced = re.search(r"[\s;]", text) and not ("." in text and "," in text)
    return re.split(r"[\s;,]*[\s;][\s;,]*" if spaced else r"[\s;,]+", text)
