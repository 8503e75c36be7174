"""Smoothing one unbroken stretch of a recording, block by block."""

import numpy as np

from sensorfuse.kalman.backward import Backward, Filtered
from sensorfuse.motion import passes
from sensorfuse.motion.dynamics import Step
from sensorfuse.motion.memory import Memory
from sensorfuse.motion.passes import Model, Recording, Trace
from sensorfuse.motion.settings import ACCELERATION, LEVELS
from sensorfuse.motion.sight import Sight
from sensorfuse.motion.track import Track
from sensorfuse.motion.tuning import WANDER
from sensorfuse.records import blank, duplicate, each
from sensorfuse.stopping import pieces, stop_if_wanted

_BLOCK_NUMBERS = 2**21  # in the trace
_UNKNOWN = 1e8  # times a usual standard deviation, for the size of a direction that is wholly unknown


class Smoother:
    def __init__(self, memory: Memory, rows: Recording) -> None:
        states, channels = memory.means.shape[1], len(memory.channel_records)
        self._memory, self._rows, self._axes = memory, rows, memory.track.rules.axes
        work = blank(Step, 1), blank(Sight, channels), np.zeros((3, states)), np.zeros((states, states))
        self._model = Model(duplicate(memory.tracks), memory.channel_records, memory.parameter_records, *work)
        self._length = min(max(_BLOCK_NUMBERS // (4 * states * (states + channels)), 1), len(rows.time))
        square, by_channel = (states, states), (channels, states)
        shapes = (2,), square, square, (states,), (states,), square, square, by_channel, by_channel, (channels, 4)
        self._trace = Trace._make(np.zeros((self._length + 1, *shape)) for shape in shapes)

    def smooth(self, first: int, end: int) -> float:
        """Fill in these rows of the recording, and return their log-likelihood."""
        model, rows, trace, state, total = self._model, self._rows, self._trace, self._prior(first), 0.0
        track, blocks = each(Track, model.tracks)[0], []
        track.clock.time = rows.time[first]
        track.frame.lat, track.frame.lon = np.nan_to_num(rows.table[:2, first])
        for start, stop in pieces(end - first, self._length):
            blocks.append((first + start, first + stop, duplicate(model.tracks), [it.copy() for it in state]))
            total += passes.forward(model, state, rows, trace, first + start, first + stop)
        back = Backward.fresh(len(state.mean))
        for start, stop, tracks, before in reversed(blocks):
            stop_if_wanted()
            if stop < end:
                for kept in (trace.transitions, trace.noises, trace.predicted):
                    kept[stop - start] = kept[0]
                passes.forward(model._replace(tracks=tracks), Filtered(*before), rows, trace, start, stop)
            passes.backward(model, back, rows, trace, start, stop, stop == end)
        return total

    def _prior(self, first: int) -> Filtered:
        """Positions and velocities are wholly unknown. The rest start as they are in the long run."""
        memory, axes, states = self._memory, self._axes, self._memory.means.shape[1]
        mean, variances, sizes = np.zeros(states), np.zeros(states), np.zeros(states)
        lasts, *motions = memory.parameter_records["value"][: 1 + axes]
        variances[ACCELERATION * axes : LEVELS * axes] = motions
        for channel in memory.channels:
            if channel.places.error:
                drift = memory.parameter(channel.places.drift)
                variances[channel.places.error] = drift.value if drift.kind == WANDER else channel.bound
        pace = memory.track.clock.pace or lasts
        usual = np.sqrt(np.diagonal(memory.covariances[0])[:axes] + np.array(motions) * pace**4)
        sizes[: 2 * axes] = _UNKNOWN * np.concatenate([usual, usual / pace])
        sizes[: 2 * axes][sizes[: 2 * axes] == 0] = 1.0
        mean[:axes] = np.nan_to_num(self._rows.table[:axes, first])
        mean[: 2 * memory.track.rules.geographic] = 0.0
        return Filtered(mean, np.diag(variances), np.diag(sizes))
