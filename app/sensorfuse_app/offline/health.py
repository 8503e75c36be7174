"""The episodes and the report of a recording, gathered while it is fused."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from sensorfuse import Episode, Result
from sensorfuse.batch import Batch
from sensorfuse.health.episodes import Revision, ended, in_order, still_open
from sensorfuse.pipeline import on_grid
from sensorfuse.timeline import merge
from sensorfuse_app.inputs.files.recording import Recording
from sensorfuse_app.report.findings import Report
from sensorfuse_app.report.tally import Tally
from sensorfuse_app.wording import Wording


class Health:
    def __init__(self, recording: Recording, *, reported: bool) -> None:
        self._recording, self._newest = recording, -math.inf
        self._ended: list[Episode] = []
        self._open: list[Episode] = []
        span, period = np.array(recording.span, float), recording.spec.period
        span = on_grid(span, period) if period and recording.timed else span
        self._tally = Tally(recording.spec, *span.tolist()) if reported else None

    @property
    def episodes(self) -> list[Episode]:
        return in_order(self._ended + self._open)

    def add(self, batch: Batch, result: Result) -> None:
        """A result's first row revises the last one if `period` puts both on one step."""
        if not len(result):
            return
        if revises := int(result.time[0] <= self._newest):
            self._ended = list(filter(Revision(result.time[0], result.episodes).spares, self._ended))
        self._ended, self._open = self._ended + ended(result.episodes), still_open(result.episodes)
        self._newest = float(result.time[-1])
        if self._tally:
            lines = {path: line[revises:] for path, line in self._lines(batch, result).items()}
            self._tally.add(result.time[revises:].astype(float), lines)

    def report(self, names: Sequence[str], learned: dict[str, Any], zone: str | None) -> Report:
        recording, tally = self._recording, self._tally
        assert tally
        units = {channel: unit for _, channel in recording.columns if (unit := recording.unit(channel))}
        wording = Wording.of(recording.spec, recording.timed, list(tally.estimates))
        wording = wording._replace(zone=zone or wording.zone, units=units | wording.units)
        return Report(", ".join(names), tally, self.episodes, learned, wording, self._newest)

    def _lines(self, batch: Batch, result: Result) -> dict[tuple[str, ...], Any]:
        values, period = batch.values, self._recording.spec.period
        if period and batch.time is not None:
            values = merge(on_grid(batch.time, period), values).values
        lines: dict[tuple[str, ...], Any] = {("estimate", name): line for name, line in result.estimate.items()}
        lines |= {("readings", *column): values[:, place] for place, column in enumerate(batch.columns)}
        return lines | {("weights", it, name): line for it, own in result.weights.items() for name, line in own.items()}
