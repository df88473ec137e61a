"""From a file's bytes to its text."""

import codecs
import re

from sanode.data.phrases import counted, option, quoted
from sanode.errors import InputError

# UTF-32 stands first, because its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = [f"cp{page}" for page in (1252, 1250, 1251, 1253, 1254, 932, 936, 949, 950)]
_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook",
    b"%PDF": "a PDF file",
    b"\x80\x04": "a pickle, which could run code",
    b"\x80\x05": "a pickle, which could run code",
}


def check_is_text(start: bytes) -> None:
    """Refuse a binary file by its first bytes, before the rest is read."""
    what = next((name for magic, name in _FOREIGN.items() if start.startswith(magic)), None)
    # A logger may pad its file with zeros, and a serial line may add a stray one.
    content = re.sub(rb"\0{8,}", b"", start.rstrip(b"\0")) or start
    binary = re.search(rb"[\x01-\x06\x0e-\x19]", content) or 5 * content.count(0) > len(content)
    if not what and not _unicode_form(start) and binary:
        what = "not text"
    if what:
        raise InputError(f"The file is {what}. Save it as CSV, .xlsx, .npz, .mat, HDF5 or Parquet.")


def decode(raw: bytes, encoding: str | None) -> tuple[str, list[str]]:
    """The text with \\n for every line end, and a note if its encoding had to be guessed."""
    notes = []
    chosen = encoding or _unicode_form(raw[:4096])
    try:
        text = raw.decode(chosen or "utf-8")
    except LookupError:
        raise InputError(
            f"{option('encoding')} is {quoted(encoding)}, which is no text encoding. "
            "Give one such as 'utf-8' or 'cp1252'."
        ) from None
    except ValueError as error:
        if chosen:
            raise InputError(
                f"The file is cut short, or is not {chosen} ({error}). "
                f"Name its encoding with {option('encoding')}."
            ) from None
        chosen = _code_page(raw)
        text = raw.decode(chosen, errors="replace")
        notes.append(
            f"The file is not UTF-8, and was read as {chosen}. "
            f"If the names look wrong, give {option('encoding')}."
        )
    text = text.replace("\ufeff", "").replace("\u200b", "").rstrip("\0\x1a")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    text = text.replace("\u2028", "\n").replace("\x85", "\n")
    return (_without_zeros(text, notes) if "\0" in text else text), notes


def _without_zeros(text: str, notes: list[str]) -> str:
    lost = re.search(r"[\d.]\0{2,}[\d.]", text)
    line = text.count("\n", 0, lost.start() if lost else text.index("\0")) + 1
    if lost:
        raise InputError(
            f"NUL bytes occur within a number at line {line}, so a part of the file may be lost. "
            "Correct or remove that line."
        )
    notes.append(f"Skipped {counted(text.count(chr(0)), 'NUL byte')}, the first at line {line}.")
    return text.replace("\0", "")


def _unicode_form(start: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero that goes with every digit.
    even, odd = (4 * start[first::2].count(0) > len(start) for first in (0, 1))
    return None if even == odd else "utf-16-be" if even else "utf-16-le"


def _code_page(raw: bytes) -> str:
    """Digits are the same in every code page, so a wrong guess can spoil only names."""
    lines = [line for line in raw[:65536].splitlines() if not line.isascii()]
    sample = b"\n".join(lines)
    # A few accents are too little to go on. Whole words of high bytes are another script.
    if re.search(rb"[\x80-\xff]{3}", sample):
        from charset_normalizer import from_bytes

        if best := from_bytes(sample, cp_isolation=_CODE_PAGES).best():
            return best.encoding
    return "cp1252"
