"""In which zone a table's times are read: the one that it states, or the one that the user names."""

from datetime import UTC, tzinfo
from typing import NamedTuple
from zoneinfo import ZoneInfo

from sensorfuse_app.inputs.files.options import Options
from sensorfuse_app.inputs.files.zones import Zone


class Clock(NamedTuple):
    zone: tzinfo
    certain: bool  # if not, a clock that is put back in autumn shows that the zone is wrong
    account: str  # for the summary
    note: str = ""
    problem: str = ""  # it matters only if some time has no offset of its own


def settle_clock(stated: Zone | None, named: str | None, options: Options) -> Clock:
    """An exact zone in the file outranks the user's, as an offset in a cell does."""
    option = options.spell("timezone")
    if stated and stated.info and stated.exact:
        differs = named is not None and named != str(stated.info)
        note = f"times were read in {stated.info}, as the file says, and not in {named}" * differs
        return Clock(stated.info, True, f"in {stated.info}, as the file says", note)
    if named:
        return Clock(ZoneInfo(named), True, f"in {named}")
    if stated is None:
        return Clock(UTC, False, "in UTC", f"times without an offset were read as UTC; {option} changes that")
    if stated.info is None:
        example = options.spell("timezone", "Europe/London")
        problem = f"the times are in {stated.text!r}, which may mean several zones; name the one, as in {example}"
        return Clock(UTC, False, "", problem=problem)
    if stated.info.utcoffset(None) is None:  # a place, whose summer time is known
        return Clock(stated.info, True, f"in {stated.info}, as the file says")
    note = f"the file's {stated.text} was taken to hold all year; if the clock keeps summer time, pass {option}"
    return Clock(stated.info, False, f"in {stated.info}, as the file says", note)
