"""The library's entry point."""

import time as clock
from collections.abc import Mapping
from typing import Any, Self

from sensorfuse.batch import parse_batch
from sensorfuse.changes import Change, patching
from sensorfuse.errors import BatchError, SpecError
from sensorfuse.frames import from_pandas, uses_pandas
from sensorfuse.health.episodes import Episode
from sensorfuse.pipeline import Pipeline
from sensorfuse.result import Result
from sensorfuse.spec import LARGEST_NUMBER, Spec


class Fuser:
    """Fuses the readings of several sensors, and learns whatever the spec leaves out.

    One fuser serves one thread at a time. Its memory does not grow with the readings it has seen.
    """

    def __init__(self, spec: Spec | Mapping[str, Any] | None = None, *, max_backfill: float = 0.0) -> None:
        """Raises `SpecError` if the spec is malformed or cannot work.

        Timed rows are kept for `max_backfill` seconds, so that `update(backfill=True)` can reach that far back.
        """
        if not isinstance(max_backfill, int | float) or not 0 <= max_backfill <= LARGEST_NUMBER:
            raise SpecError("max_backfill: must be a number of seconds, such as 86400")
        spec = spec if isinstance(spec, Spec) else Spec.from_dict({} if spec is None else spec)
        self._pipeline = Pipeline.new(spec, float(max_backfill))

    @property
    def spec(self) -> Spec:
        return self._pipeline.spec

    @property
    def steps(self) -> int:
        """How many distinct rows have been fused."""
        return self._pipeline.steps

    @property
    def learned(self) -> dict[str, Any]:
        """The model and each sensor's noise, offset, gain and status. It is itself a valid spec."""
        return self._pipeline.learned()

    @property
    def troubles(self) -> list[Episode]:
        """The faults, silences and alarms that are still open."""
        return self._pipeline.troubles

    def update(
        self,
        readings: Any,
        time: Any = None,
        *,
        std: Mapping[str, Any] | None = None,
        covariates: Mapping[str, Any] | None = None,
        control: Mapping[str, Any] | None = None,
        backfill: bool = False,
    ) -> Result:
        """Fuse one row or many; or raise `BatchError` and change nothing.

        `readings` maps each sensor to a value, a sequence of values, or a mapping of channels to those; or it is a
        pandas DataFrame. `time` is Unix seconds, ISO 8601, datetimes or "now"; without it each row is the next step.
        `std` gives the standard deviations that sensors state, shaped like `readings`. `covariates` names what affects
        the sensors without being the signal, such as humidity; each holds until its next value.
        With `backfill`, readings older than `lateness` are fused too, as if they had been punctual.
        """
        if uses_pandas(readings, time, std, covariates, control):
            readings, time, std, covariates, control = from_pandas(readings, time, std, covariates, control)
        pipeline = self._pipeline
        if time is None or type(time) is float:
            zone, now = "UTC", None
        else:  # the clock is read for the time "now" alone: nothing else in the library depends on it
            zone, now = pipeline.spec.timezone, clock.time()
        batch = parse_batch(readings, time, control, std=std, covariates=covariates, timezone=zone, now=now)
        if backfill:
            if not pipeline.max_backfill:
                raise BatchError(
                    "backfill: this fuser keeps no rows for it; make it with Fuser(spec, max_backfill=86400)"
                )
            batch = batch._replace(since=pipeline.newest - pipeline.max_backfill)
        return pipeline.apply(batch)

    def change(self, patch: Mapping[str, Any]) -> list[Episode]:
        """Merge the patch into the spec, in which None takes a setting away; or raise `SpecError` and change nothing.

        All that was learned and still applies is kept. This and the other changes return episodes, as a result does.
        """
        return self._pipeline.change(patching(self.spec, patch))

    def reset_sensor(self, sensor: str) -> list[Episode]:
        """Forget what was learned of a sensor that was replaced or recalibrated."""
        return self._pipeline.change(Change("reset", sensor))

    def remove_sensor(self, sensor: str) -> list[Episode]:
        """Remove a sensor with its say in the level, or a covariate. It joins afresh if it sends again."""
        return self._pipeline.change(Change("remove", sensor))

    def to_bytes(self) -> bytes:
        """The whole state, in a versioned format that later releases read."""
        return self._pipeline.to_bytes()

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """A fuser that continues bit for bit; or `SnapshotError`."""
        fuser = cls.__new__(cls)
        fuser._pipeline = Pipeline.from_bytes(data)
        return fuser
