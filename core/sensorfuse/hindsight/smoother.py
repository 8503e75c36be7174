"""Leads the two sweeps over a channel piece by piece, so that their predictions need little memory."""

from typing import Any

import numpy as np

from sensorfuse.arrays import Matrix, Vector
from sensorfuse.auto.dynamics import Lane
from sensorfuse.auto.signal import LANES, MODES
from sensorfuse.auto.tuning import SHAPES, Shape
from sensorfuse.hindsight import combine, sweep
from sensorfuse.hindsight.evidence import Readings, part
from sensorfuse.hindsight.sweep import Prediction, Sweep
from sensorfuse.records import blank, duplicate, each
from sensorfuse.stopping import pieces, stop_if_wanted

PIECE = 4096  # rows

_FORWARD, _BACKWARD = 1, -1
_BRIEF = 4.0  # quick intervals: an excursion that ends sooner was a spike
_OUTAGE = 100.0  # usual intervals: a longer gap counts as no more towards the pace
_WORK = 32


def smooth_channel(time: Vector, readings: Readings, memory: float, guard: bool) -> Matrix:
    """Rows × `combine`'s columns. With the `guard` it revises which readings are believed."""
    waits = np.diff(time, append=np.inf)
    known = waits[:-1] if len(time) > 1 else np.ones(1)
    pace, brief = float(np.minimum(known, _OUTAGE * np.median(known)).mean()), waits < _BRIEF * np.quantile(known, 0.05)
    desk = np.zeros((MODES, 3)), np.zeros(_WORK)
    before, after, found = blank(Prediction, PIECE, MODES), blank(Prediction, PIECE, MODES), np.empty((len(time), 5))

    def run(state: list[Any], rows: slice, direction: int, predictions: Any) -> None:
        arguments: tuple[Any, ...] = *state, *desk, time[rows], *part(readings, rows), direction, pace, memory
        sweep.run(*(*arguments, predictions))

    state = [blank(Sweep, 1), blank(Shape, SHAPES), blank(Lane, LANES)]
    run(state, slice(PIECE), _BACKWARD, after)  # so that the first rows meet a mixture that is tuned to them
    for judges in (guard, False):
        sweep.turn(each(Sweep, state[0])[0])
        starts, changed = [], 0
        for start, stop in pieces(len(time), PIECE):
            starts.append((slice(start, stop), [duplicate(records) for records in state]))
            run(state, slice(start, stop), _FORWARD, before)
        sweep.turn(each(Sweep, state[0])[0])
        for rows, forward in reversed(starts):
            stop_if_wanted()
            run(forward, rows, _FORWARD, before)
            run(state, rows, _BACKWARD, after)
            changed += combine.run(before, after, *part(readings, rows), brief[rows], judges, found[rows])
        if not changed:
            break
    return found
