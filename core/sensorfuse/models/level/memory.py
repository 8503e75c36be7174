"""The arrays of one channel's filter: room to work in, the compact form that is kept, and changes of its seats."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from sensorfuse.arrays import Matrix, Vector
from sensorfuse.kalman.joint import MEAN
from sensorfuse.kalman.learning import Variance
from sensorfuse.kalman.simd import aligned
from sensorfuse.kalman.smoothing import smooth_back
from sensorfuse.kalman.tape import LINK, OUTPUT, READING, Cursor, Operation
from sensorfuse.models.level.state import (
    GUEST_STATES,
    LEADER,
    NEW,
    PLACES,
    SEATS,
    SENSOR_STATES,
    SIGNAL_STATES,
    SPARE,
    VARIANCES,
    Channel,
    Hypothesis,
    Sensor,
)
from sensorfuse.records import blank, duplicate
from sensorfuse.sensors.chain import Fault

_WITH_GAIN = READING, OUTPUT


class Memory(NamedTuple):
    """See `state.Filter`."""

    hypotheses: Any
    gaussians: Matrix
    faults: Any
    variances: Any
    guests: Matrix
    operations: Any
    gains: Matrix

    @classmethod
    def blank(cls, sensors: int, tape: tuple[int, int] = (0, 0)) -> Self:
        """With room for so many sensors, operations and gains."""
        states = SIGNAL_STATES + SENSOR_STATES * min(sensors, SEATS)
        return cls(
            blank(Hypothesis, PLACES),
            aligned(PLACES, states + 1, states),
            blank(Fault, PLACES, sensors),
            blank(Variance, VARIANCES * sensors),
            aligned(sensors, GUEST_STATES + 1, GUEST_STATES),
            blank(Operation, tape[0]),
            aligned(tape[1], states),
        )

    def compact(self, channel: Channel) -> Self:
        """A copy of the parts in use. Adding 0 turns −0 into 0, so that its bytes do not depend on the padding."""
        size, seats, cursor = channel.size, channel.seats, channel.cursor
        return type(self)(
            duplicate(self.hypotheses[:NEW]),
            np.add(self.gaussians[:NEW, [*range(size), MEAN], :size], 0.0, order="C"),
            self.faults[:NEW, :seats].copy(),
            duplicate(self.variances[: VARIANCES * seats]),
            self.guests[: seats * (seats > SEATS), :, :GUEST_STATES] + 0.0,
            duplicate(self.operations[: cursor.operations]),
            self.gains[: cursor.gains, :size] + 0.0,
        )

    def roomy(self, channel: Channel, sensors: int, tape: tuple[int, int]) -> Self:
        """A copy with room for so many sensors, and for so many more operations and gains."""
        source = self.compact(channel)
        target = self.blank(sensors, (len(source.operations) + tape[0], len(source.gains) + tape[1]))
        for new, old in zip(target, source, strict=True):
            new[tuple(map(slice, old.shape))] = old
        target.gaussians[:NEW, channel.size] = 0.0
        target.gaussians[:NEW, MEAN, : channel.size] = source.gaussians[:, MEAN]
        return target

    def smoothed(self, channel: Channel, rows: int, work: Vector) -> Matrix:
        """The mean and variance of the newest rows on the tape, the newest first."""
        outputs, head = np.empty((rows, 2)), self.hypotheses["head"].item(LEADER)
        if not channel.seats or len(self.gaussians) <= SPARE:
            return outputs[:0]
        tape: tuple[Any, ...] = blank(Cursor, 1), self.operations, self.gains, head, duplicate(self.variances)
        tape += outputs, self.gaussians[SPARE], work, channel.size
        return outputs[: smooth_back(*tape)]

    def drop(self, channel: Channel, operations: int) -> None:
        """Take up to so many operations from the start of the tape, but none that are yet to be learned from."""
        cursor = channel.cursor
        kinds = self.operations["kind"][: min(operations, channel.block, cursor.operations - 1) + 1]
        operations = int(np.flatnonzero(kinds == LINK).max(initial=0))
        gains, kept = (
            int(np.isin(kinds[:operations], _WITH_GAIN).sum()),
            self.operations[operations : cursor.operations],
        )
        kept["other"] -= operations * (kept["kind"] == LINK) + gains * np.isin(kept["kind"], _WITH_GAIN)
        self.operations[: len(kept)], self.gains[: cursor.gains - gains] = kept.copy(), self.gains[gains : cursor.gains]
        self.hypotheses["head"] = np.maximum(self.hypotheses["head"] - operations, -1)
        cursor.operations, cursor.gains, channel.block = len(kept), cursor.gains - gains, channel.block - operations

    def reseated(self, channel: Channel, sensors: Sequence[Sensor]) -> Self:
        """With the seats of these sensors alone, to which they are told to move up. The tape is lost."""
        staying = sorted((sensor for sensor in sensors if sensor.joined), key=lambda sensor: sensor.seat)
        if len(staying) == channel.seats:
            return self.compact(channel)
        new, seats, was = self.blank(len(staying)), [sensor.seat for sensor in staying], self.gaussians[LEADER]
        states = [
            *range(SIGNAL_STATES),
            *(it.base + kind for it in staying if it.base for kind in range(SENSOR_STATES)),
        ]
        gaussian, count = new.gaussians[LEADER], len(states)
        gaussian[:count, :count], gaussian[MEAN, :count] = was[np.ix_(states, states)], was[MEAN, states]
        new.hypotheses[LEADER], new.faults[LEADER] = self.hypotheses[LEADER], self.faults[LEADER, seats]
        new.variances[:] = self.variances.reshape(-1, VARIANCES)[seats].ravel()
        for seat, sensor in enumerate(staying):
            base = (SIGNAL_STATES + SENSOR_STATES * seat) * (seat < SEATS)
            if not sensor.base:
                own, at = self.guests[sensor.seat, :, :GUEST_STATES], slice(base, base + GUEST_STATES)
                target = gaussian if base else new.guests[seat]
                target[at, at], target[MEAN, at] = own[:MEAN], own[MEAN]
            sensor.seat, sensor.base, sensor.original = seat, base, 0
        channel.seats, channel.size = len(staying), SIGNAL_STATES + SENSOR_STATES * min(len(staying), SEATS)
        channel.guide = 0
        channel.contested, channel.due, new.hypotheses["head"] = False, True, -1
        channel.cursor.operations = channel.cursor.gains = channel.block = 0
        if not staying:
            channel.size, new = 0, self.blank(0)
        return new.compact(channel)
