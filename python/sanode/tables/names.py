"""What a column's name says about its role, and names that stay text in a spreadsheet."""

import re
from collections import Counter
from functools import cached_property

from sanode.data.phrases import listed, option, quoted
from sanode.errors import InputError, suggestion
from sanode.text import printable

NOT_TIME = 9
RUN_ROLES = ("subject", "run")
_TIME_WORDS = (
    r"time|times|timestamp|datetime|elapsed|zeit|zeitstempel|temps|tiempo|tempo|tijd|tid|czas|čas"
    r"|время|时间|時間|時刻|시간"
)
_CALENDAR_WORDS = (
    r"date|datum|fecha|epoch|clock|uhrzeit|(?:year|month|week|day|hour|minute|second|sec)s?"
    r"|millis|micros|jahr|tag|ms|us|ns|mjd|jd|(yy)?yymm(dd)?(hh(mm(ss)?)?)?|hhmm(ss)?"
)
_RUN_WORDS = r"run|traj(?:ectory)?|trial|experiment|rep(?:licate)?|episode|reali[sz]ation"
_RUN = re.compile(rf"id|({_RUN_WORDS}|series)[ _.]?(id|no|nr|number|index|name|#)?", re.IGNORECASE)
_INDEX = re.compile(r"unnamed: ?\d+|index|idx|row|rownames?|#|id|n[or]\.?|", re.IGNORECASE)
_STEP = re.compile(
    r"(time ?)?(step|frame|iter(ation)?|sample|tick|rec(ord)?|scan|seq(uence)?|point|packet)s?"
    r"( ?(id|no|nr|num(ber)?|index|count(er)?))?|counter"
)
# What the labels in a column tell apart, by the last word of its name that says anything.
_ROLES = {
    "subject": r"subject|patient|participant|animal|mouse|rat|individual|flask|well|dish|tank|batch"
    r"|cond(ition)?|treatment|group|strain|case|scenario|site|station|city|country|region|sweep|shot"
    r"|test|specimen|run|trial|replicate|experiment|u?subj(id)?",
    "variable": r"variable|var|observable|quantity|parameter|param|analyte|metric|measure|species"
    r"|channel|signal|compartment|component|field|key|tag|cmt|dvid|ytype|messgrösse|kanal",
    "kind": r"name|type|kind|sensor|state|gene|compound|metabolite|item|population"
    r"|substance|molecule|protein|chemical|taxon|organism|entity|indicator|feature|topic",
    "remark": r"id|comment|remark|note|label|sample|status|code|file|event|marker|serial"
    r"|description",
    "value": r"value|val|measurement|reading|result|data|count|abundance|amount|level"
    r"|conc|concentration|dv|(mess)?wert|valeur|valore?",
}
_RUN_TAG = re.compile(
    rf"[\s_:,-]*[(\[]?(?<![a-z])(?:{_RUN_WORDS}|rollout|sweep|data ?set)[\s_#.]*(\d+)"
    r"[)\]]?:?",
    re.IGNORECASE,
)
SECONDS = {
    name: seconds
    for names, seconds in {
        "ns nsec nsecs nanosec nanoseconds": 1e-9,
        "us µs μs usec usecs microseconds micros": 1e-6,
        "ms msec msecs millisecond milliseconds millis": 1e-3,
        "s sec secs second seconds": 1.0,
        "min mins minute minutes": 60.0,
        "h hr hrs hour hours": 3600.0,
        "d day days": 86400.0,
    }.items()
    for name in names.split()
}
_UNIT = re.compile(
    r"[(\[].*[)\]]|[-1%]|°.?|deg ?[cf]?|a\.?u\.?|arb\.?|rpm|ppm|psi|min|units?|counts?"
    r"|(milli|micro|nano)?(sec(ond)?|volt|amp(ere)?|met(er|re)|hour|day|year)s?"
    r"|[nuµμmckM]?(s|m|v|a|g|l|n|k|w|h|hz|pa|bar|mol|rad|ohm)([/^*·²³].{0,8})?",
    re.IGNORECASE,
)
# A spreadsheet starts a cell at the start of a name, and in some locales after a semicolon.
_FORMULA = re.compile(r"(^|[;,])(?=['\" ]*[-=+@＝＋－＠])")
_GUARD = re.compile(r"(^|[;,])'(?=['\" ]*[-=+@＝＋－＠])")


class NameIndex:
    """Finds a user's name among `names`. It may differ in case, or leave out a unit."""

    def __init__(self, names: list[str]) -> None:
        self.names = names

    def find(self, wanted: object) -> int | None:
        if not isinstance(wanted, str) or not (wanted := " ".join(wanted.split())):
            return None
        tries = zip(self._places, [wanted, wanted.casefold()] * 2, strict=True)
        return next((places[key] for places, key in tries if key in places), None)

    @cached_property
    def _places(self) -> list[dict[str, int]]:
        """For each ever looser spelling, the places of the names that it leaves unique."""
        bare = [name.split("(")[0].split("[")[0].strip() for name in self.names]
        spellings = [self.names, [*map(str.casefold, self.names)], bare, [*map(str.casefold, bare)]]
        counted = ((keys, Counter(keys)) for keys in spellings)
        return [{key: j for j, key in enumerate(keys) if uses[key] == 1} for keys, uses in counted]

    def error(self, wanted: object, argument: str) -> InputError:
        if not isinstance(wanted, str) or wanted.isdecimal():
            allowed = f"a name or an index from 0 to {len(self.names) - 1}"
            return InputError(f"{option(argument)} takes {allowed}, not {wanted!r}.")
        return InputError(
            f"{option(argument)} names {quoted(wanted)}, but there is no such column."
            f"{suggestion(wanted, self.names)} There are {listed(map(quoted, self.names), 12)}."
        )


def bare_words(name: str) -> list[str]:
    """The words of a name, up to its unit in brackets."""
    return words_of(re.sub(r"[(\[].*", "", name))


def words_of(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def unit_of(name: str) -> str:
    """What stands in a name's brackets, or a unit of time at its end."""
    if bracketed := re.search(r"[(\[（]([^)\]）]*)[)\]）]", name):
        return bracketed[1].strip()
    last = re.search(r"[_/ ]([a-zµμ]+)$", name)
    return last[1] if last and last[1] in SECONDS else ""


def time_rank(name: str) -> int:
    """0 for a name that means time, 1 or 2 for one that may, and else NOT_TIME."""
    bare = re.sub(r"\s*([(\[].*|/\s*\w+)$", "", name.strip())
    words = words_of(bare)
    # A capital T is often a temperature.
    if bare == "t" or re.fullmatch(_TIME_WORDS, "".join(words)):
        return 0
    if any(re.fullmatch(_TIME_WORDS, word) for word in words) or re.match("t[_ ]", bare):
        return 1
    if bare == "T" or (words and re.fullmatch(_CALENDAR_WORDS, words[0])):
        return 2
    return NOT_TIME


def is_index_name(name: str) -> bool:
    return _INDEX.fullmatch(name) is not None


def is_step_name(name: str) -> bool:
    return _STEP.fullmatch(" ".join(words_of(name))) is not None


def label_role(name: str) -> str:
    """'run', one of the `_ROLES`, or ''."""
    if _RUN.fullmatch(name):
        return "run"
    words = bare_words(name)
    if len(words) > 1 and words[-1] in ("id", "name", "no", "nr", "number", "code", "label"):
        words.pop()
    last = words[-1] if words else ""
    return next((role for role, known in _ROLES.items() if re.fullmatch(known, last)), "")


def names_no_quantity(name: str) -> bool:
    """Whether a name, such as 'Value', 'Y' or 'mV', leaves it to a title what was measured."""
    vague = "value" in words_of(name) or label_role(name) == "value" or re.fullmatch(r"\W*Y", name)
    return bool(vague) or (len(name) > 1 and is_unit(name))


def are_serial(labels: list[str]) -> bool:
    """Whether labels only count, as 7, 9 and A, B and mouse1, mouse2 do, but not x1, x2."""
    stems = {re.sub(r"[-+]?[\d.]+", "", label).casefold() for label in labels}
    letters = sorted({re.sub(r"\d", "", label).casefold() for label in labels})
    alphabet = [chr(ord("a") + k) for k in range(len(letters))]
    return (len(stems) == 1 and not stems & {"x", "y", "u", "ch"}) or letters == alphabet


def split_run_tag(name: str) -> tuple[str, str]:
    """'Force (N) Run #2' as 'Force (N)' and '2'. A name with no such tag gives ''."""
    found = _RUN_TAG.search(name)
    return (_RUN_TAG.sub("", name).strip(" _:-/"), found[1]) if found else (name, "")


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
