"""The exceptions that sensorfuse raises. None of them leaves anything half applied."""

from collections.abc import Iterable
from difflib import get_close_matches

NEW_SESSION = "start a new session with that spec, and send it the readings of this one's history"


class SensorfuseError(ValueError):
    """Input that cannot be used. The message names the cause and the fix."""


class SpecError(SensorfuseError):
    """A spec that is malformed, or asks for something that cannot work."""


class ChangeError(SpecError):
    """A change that cannot be made to a session that has fused rows."""


class NoSensorError(SensorfuseError):
    """A name that is none of the session's sensors."""


class BatchError(SensorfuseError):
    """Readings, times or controls that are malformed, or do not fit the spec."""


class SnapshotError(SensorfuseError):
    """Bytes that are damaged, or were not written by this or an earlier release."""


class NewerFormatError(SnapshotError):
    """Intact bytes from a later release: they must be left alone, not treated as damage."""


def suggest(name: str, known: Iterable[str]) -> str:
    """What to write instead of an unknown name."""
    names = list(known)
    if nearest := get_close_matches(name, names, n=1):
        return f"did you mean {nearest[0]!r}?"
    return "use one of " + ", ".join(map(repr, names[:20]))
