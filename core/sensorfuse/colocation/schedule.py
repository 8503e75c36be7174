"""When a sensor's regression is due. It depends on who reported when, and so is known before the rows are fused."""

from sensorfuse.compiled import inner
from sensorfuse.records import Record

FEWEST = 6  # pairs, for a first regression
AWAY = 16  # readings without the reference, after which it has left

_GROWTH = 0.4  # the share by which the pairs grow between regressions
_LEAST_NEWS = 1 / 32  # and that which is worth one when the reference leaves


class Schedule(Record):
    waiting: bool  # it has reported since the last round
    reference: bool  # and so has the reference
    alone: int  # its readings since the reference's last
    rounds: int  # in which both did
    new: int  # those since the last regression


@inner
def is_due(schedule: Schedule, reported: bool, reference: bool, memory: float) -> bool:
    """Note a row. If a regression is due, it is taken to follow."""
    schedule.waiting |= reported
    schedule.reference |= reference and (schedule.waiting or schedule.rounds > 0)
    schedule.alone = 0 if reference else schedule.alone + reported
    if schedule.waiting and schedule.reference:
        schedule.waiting = schedule.reference = False
        schedule.rounds, schedule.new = schedule.rounds + 1, schedule.new + 1
    share = _LEAST_NEWS if schedule.alone >= AWAY else _GROWTH
    due = schedule.rounds >= FEWEST and schedule.new > share * min(schedule.rounds, memory)
    schedule.new *= not due
    return due
