"""What a column's name says about its role, and names that stay text in a spreadsheet."""

import re

from sanode.text import printable

NOT_TIME = 9
_TIME_WORDS = (
    r"time|times|timestamp|datetime|elapsed|zeit|zeitstempel|temps|tiempo|tempo|tijd|tid|czas|čas"
    r"|время|时间|時間|時刻|시간"
)
_CALENDAR_WORDS = (
    r"date|datum|fecha|epoch|clock|uhrzeit|(?:year|month|week|day|hour|minute|second|sec)s?"
    r"|millis|micros|jahr|tag|ms|us|ns|mjd|jd"
)
_RUN = re.compile(
    r"(run|trajectory|traj|trial|experiment|replicate|rep|series|episode|realization|realisation)"
    r"[ _.]?(id|no|nr|number|index|name|#)?",
    re.IGNORECASE,
)
_INDEX = re.compile(r"unnamed: ?\d+|index|idx|row|rownames?|#|id|n[or]\.?|", re.IGNORECASE)
_UNIT = re.compile(
    r"[(\[].*[)\]]|[-1%]|°.?|deg ?[cf]?|a\.?u\.?|arb\.?|rpm|ppm|psi|min|units?|counts?"
    r"|(milli|micro|nano)?(sec(ond)?|volt|amp(ere)?|met(er|re)|hour|day|year)s?"
    r"|[nuµμmckM]?(s|m|v|a|g|l|n|k|w|h|hz|pa|bar|mol|rad|ohm)([/^*·²³].{0,8})?",
    re.IGNORECASE,
)
# A spreadsheet starts a cell at the start of a name, and in some locales after a semicolon.
_FORMULA = re.compile(r"(^|[;,])(?=['\" ]*[-=+@＝＋－＠])")
_GUARD = re.compile(r"(^|[;,])'(?=['\" ]*[-=+@＝＋－＠])")


def time_rank(name: str) -> int:
    """0 for a name that means time, 1 or 2 for one that may, and else NOT_TIME."""
    bare = re.sub(r"\s*([(\[].*|/\s*\w+)$", "", name.strip())
    words = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", bare).casefold())
    # A capital T is often a temperature.
    if bare == "t" or re.fullmatch(_TIME_WORDS, "".join(words)):
        return 0
    if any(re.fullmatch(_TIME_WORDS, word) for word in words) or re.match("t[_ ]", bare):
        return 1
    if bare == "T" or (words and re.fullmatch(_CALENDAR_WORDS, words[0])):
        return 2
    return NOT_TIME


def is_run_name(name: str) -> bool:
    return _RUN.fullmatch(name) is not None


def is_index_name(name: str) -> bool:
    return _INDEX.fullmatch(name) is not None


def is_unit(cell: str) -> bool:
    return _UNIT.fullmatch(cell.strip()) is not None


def guarded(name: str) -> str:
    """`name` with an apostrophe wherever a spreadsheet would otherwise start a formula."""
    text = _FORMULA.sub(r"\1'", printable(name))
    return f"'{text}" if re.match("'*[#%!/]", text) else text


def unguarded(cell: str) -> str:
    """The name in a header cell, on one line, without the apostrophes of `guarded`."""
    text = re.sub("^'(?='*[#%!/])", "", " ".join(cell.split()))
    return _GUARD.sub(r"\1", text)


def distinct(names: list[str]) -> list[str]:
    """`names` with _2, _3, ... added to repeats. Empty names stay empty."""
    taken, result = set(names), []
    uses: dict[str, int] = {}
    for name in names:
        unique = name
        if name and name in uses:
            while unique in taken:
                uses[name] += 1
                unique = f"{name}_{uses[name]}"
        uses.setdefault(name, 1)
        taken.add(unique)
        result.append(unique)
    return result
