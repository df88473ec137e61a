"""The exceptions and the warning that the library raises."""

import difflib
from collections.abc import Iterable


class SanodeError(Exception):
    """The base of every error that sanode raises on purpose."""


class InputError(SanodeError, ValueError):
    """An argument or a file cannot be used. The message gives the cause and the cure."""


class NumericalError(SanodeError, ArithmeticError):
    """The input was valid, but a trajectory diverged or a search found nothing."""


class JuliaError(SanodeError, RuntimeError):
    """The Julia process failed during a call. The next call starts a new one."""


class JuliaUnavailableError(JuliaError):
    """The work needs Julia, and none could be started."""


class SanodeWarning(UserWarning):
    """A result stands, but with a caveat."""


def suggestion(name: str, known: Iterable[str]) -> str:
    """' Did you mean ...?' for the known name nearest to `name`, or '' if none is near."""
    by_folded = {candidate.casefold(): candidate for candidate in known}
    nearest = difflib.get_close_matches(name.casefold(), by_folded, n=1, cutoff=0.5)
    return f" Did you mean {by_folded[nearest[0]]!r}?" if nearest else ""
