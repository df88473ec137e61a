"""Users' text in a figure: never a formula, in a font that has its letters, and of a set length."""

from functools import cache

from matplotlib import font_manager
from matplotlib.text import Text

from sanode.text import printable


def as_plain_text(text: Text) -> Text:
    """Have `text` drawn as it stands. A letter that no font has is shown by its code."""
    own_font = font_manager.findfont(text.get_fontproperties())
    families = list(text.get_fontfamily())
    letters = []
    for letter in "\n".join(map(printable, text.get_text().split("\n"))):
        if letter.isascii() or _has(own_font, letter):
            letters.append(letter)
        elif family := _family_with(letter):
            letters.append(letter)
            families.append(family)
        else:
            letters.append(ascii(letter)[1:-1])
    family_list = list(dict.fromkeys(families))
    text.set(text="".join(letters), fontfamily=family_list, parse_math=False, usetex=False)
    return text


def shortened(name: str, most: int) -> str:
    """`name` on one line of at most `most` letters. Its end, which often holds the unit, stays."""
    name = "".join(
        letter if letter.isascii() or _family_with(letter) else ascii(letter)[1:-1]
        for letter in printable(name)
    )
    if len(name) <= most:
        return name
    tail = (most - 1) * 2 // 5
    return f"{name[: most - 1 - tail]}…{name[len(name) - tail :]}"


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
