"""Users' text in a figure: never a formula, in a font that has its letters, and of a set length."""

from functools import cache

from matplotlib import font_manager
from matplotlib.text import Text

from sanode.text import printable


def as_plain_text(text: Text) -> Text:
    """Have `text` drawn as it stands. A letter that no font has is shown by its code."""
    own_font = font_manager.findfont(text.get_fontproperties())
    content = "\n".join(map(_drawable, text.get_text().split("\n")))
    lacking = (letter for letter in content if not (letter.isascii() or _has(own_font, letter)))
    families = dict.fromkeys([*text.get_fontfamily(), *map(_family_with, lacking)])
    text.set(text=content, fontfamily=list(families), parse_math=False, usetex=False)
    return text


def shortened(name: str, ems: float) -> str:
    """`name` on one line, at most `ems` wide. Its end, which often holds the unit, stays."""
    name = _drawable(name)
    if _fitting(name, ems) == len(name):
        return name
    head, tail = _fitting(name, 0.6 * (ems - 1)), _fitting(name[::-1], 0.4 * (ems - 1))
    return f"{name[:head]}…{name[len(name) - tail :]}"


def wrapped(text: str, ems: float, most_lines: int) -> str:
    """`text` on lines at most `ems` wide, of which the last is shortened if need be."""
    rest = _drawable(text)
    lines: list[str] = []
    while len(lines) < most_lines - 1 and (count := _fitting(rest, ems)) < len(rest):
        gap = max(rest.rfind(" ", 0, count + 1), rest.rfind("_", 0, count))
        cut = gap + 1 if gap >= count // 3 else count
        lines.append(rest[:cut].rstrip())
        rest = rest[cut:]
    return "\n".join([*lines, shortened(rest, ems)])


def _drawable(text: str) -> str:
    return "".join(
        letter if letter.isascii() or _family_with(letter) else ascii(letter)[1:-1]
        for letter in printable(text)
    )


def _fitting(text: str, ems: float) -> int:
    """How many letters fit, by generous widths: the font is not known until the text is drawn."""
    for count, letter in enumerate(text):
        if letter in " .,:;'()[]/|-fijlrt":
            ems -= 0.4
        elif letter in "MWmw@%#&+<=>^~" or ord(letter) >= 0x400:
            ems -= 1.05
        else:
            ems -= 0.8 if letter.isupper() else 0.64
        if ems < 0:
            return count
    return len(text)


@cache
def _family_with(letter: str) -> str | None:
    for entry in font_manager.fontManager.ttflist:
        # The "Last Resort" font claims every letter, and draws a box for each.
        usable = entry.style == "normal" and not entry.name.startswith("Last Resort")
        if usable and _has(entry.fname, letter):
            return entry.name
    return None


def _has(font_file: str, letter: str) -> bool:
    try:
        return bool(font_manager.get_font(font_file).get_char_index(ord(letter)))
    except (OSError, RuntimeError):
        return False  # The font was removed or spoiled after matplotlib listed it.
