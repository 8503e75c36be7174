"""The engine for `arma` and `state_space` models: rows → guard → filters → fusion, with learning alongside."""

import copy
import math
from collections.abc import Sequence
from itertools import compress
from typing import Any, Self

import numpy as np

from sensorfuse.arrays import Arrays, Codes, Matrix
from sensorfuse.engine import Column, Extra, Output, Rows, named
from sensorfuse.errors import BatchError, suggest
from sensorfuse.linear import guard, migration, presence
from sensorfuse.linear.blueprint import Blueprint
from sensorfuse.linear.filters.arrays import Belief, Stretch, joined
from sensorfuse.linear.filters.warm_up import plain_estimates
from sensorfuse.linear.identify.fit import Fit, prefixed, section
from sensorfuse.linear.learned import describe
from sensorfuse.linear.learning import FIRST_FIT, Backlog, is_usable, with_stated_stds
from sensorfuse.linear.models.structure import WITHOUT_COVARIATES
from sensorfuse.linear.presence import Presence
from sensorfuse.linear.revision import cannot, check_revisable
from sensorfuse.linear.spikes import without_spikes
from sensorfuse.linear.steps import count_steps, stated_stds, stating_sensors, to_stretch
from sensorfuse.records import blank, duplicate, fields
from sensorfuse.spec import Spec
from sensorfuse.status import ROW_DEGRADED, ROW_OK, ROW_WARMING_UP, UNSEEN
from sensorfuse.stopping import stop_if_wanted

# A new model filters this many past rows again. A state made under the old one would show as a glitch.
REPLAYED_ROWS = 128
COUNTERS = ("last_step", "filtered_steps", "fitted_rows", "replay_from", "learned_rows")


class LinearEngine:
    def __init__(self, blueprint: Blueprint) -> None:
        self._blueprint, structure = blueprint, blueprint.structure
        self.sensors, self.inputs = structure.sensors, structure.inputs
        self.extras = tuple(Extra("control", name) for name in structure.controls)
        self._has_stds = False  # among the extras. Nothing else changes until a row really states one
        self.outputs = blueprint.outputs
        nothing = np.zeros(len(self.inputs), dtype=bool)
        self._fit = Fit(None if blueprint.identifier else structure.unknowns.fill(np.zeros(0)), {})
        self._fitted = nothing  # the readings that the fit has seen
        self._banks = blueprint.banks(self._fit)
        self._backlog = Backlog((), 0, 0, nothing)
        self._replay: dict[str, Belief] = {}  # the filters as they were at the backlog's row `replay_from`
        self._presence = blank(Presence, len(self.sensors))
        self._guard = guard.Memory.fresh(blueprint)
        self._counters = dict.fromkeys(COUNTERS, 0.0) | {"last_step": math.nan}
        self._controls = np.zeros(len(structure.controls))  # the last row's, if they are held

    @classmethod
    def from_spec(cls, spec: Spec) -> Self:
        with np.errstate(all="ignore"):
            return cls(Blueprint(spec))

    def run(self, rows: Rows, timed: bool) -> Output:
        if not len(rows.time):
            return Output(np.empty((len(self.outputs), 0)), np.empty((1 + len(self.sensors), 0), np.int8))
        stop_if_wanted()
        blueprint, stretch = self._blueprint, self._stretch(rows, timed)
        if blueprint.identifier is None and len(rows.time) <= blueprint.piece_length and not self._has_stds:
            return self._filter(stretch, timed)[0]
        parts = []
        with np.errstate(all="ignore"):
            while len(stretch.elapsed):
                stop_if_wanted()
                piece = self._next_piece(stretch)
                output, accepted = self._filter(piece, timed)
                if self._blueprint.identifier:
                    self._learn(accepted)
                parts.append(output)
                stretch = stretch.cut(len(piece.elapsed))
        return parts[0] if len(parts) == 1 else Output._make(np.hstack(field) for field in zip(*parts, strict=True))

    def admit(self, columns: Sequence[Column], extras: Sequence[Extra] = ()) -> Self:
        if named(extras, "covariate"):
            raise BatchError(
                f"covariates: `arma` and `state_space` do not model them; {WITHOUT_COVARIATES}, or use the `auto` model"
            )
        for sensor, channel in columns:
            if sensor not in self.sensors:
                fix = suggest(sensor, self.sensors)
                raise BatchError(f"readings: the spec's `sensors` has no {sensor!r:.60}; {fix}")
            if (sensor, channel) not in self.inputs:
                fix = suggest(channel, [known for name, known in self.inputs if name == sensor])
                raise BatchError(f"readings.{sensor}: the spec gives this sensor no channel {channel!r:.60}; {fix}")
        twin, wanted = self.copy(), {*self.extras, *extras}
        self._blueprint.with_stating(frozenset(named(list(wanted), "std")))  # refused now, since `run` cannot
        stds = [Extra("std", *column) for column in self.inputs if Extra("std", *column) in wanted]
        twin.extras, twin._has_stds = (*self.extras[: len(self._controls)], *stds), bool(stds)
        return twin

    def revised(self, spec: Spec) -> Self:
        check_revisable(self._blueprint.spec, spec)
        engine = self.from_spec(spec).admit((), self.extras)
        engine.load(self.save())
        return engine

    def reset(self, sensor: str) -> Self:
        raise cannot("reset", sensor, self._blueprint.spec)

    def without(self, sensor: str) -> Self:
        raise cannot("removed", sensor, self._blueprint.spec)

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin._banks = {name: bank.copy() for name, bank in self._banks.items()}
        twin._presence = duplicate(self._presence)
        if self._blueprint.spec.guard:
            twin._guard = guard.Memory._make(map(duplicate, self._guard))
        twin._counters = self._counters.copy()
        return twin

    def learned(self) -> dict[str, Any]:
        # The filters are left out until they have run, so that a look at a new session compiles nothing.
        bank = self._banks.get("fused") if self._presence["rhythm"]["readings"].any() else None
        with np.errstate(all="ignore"):
            return describe(self._blueprint, self._fit, self._fitted, bank, int(self._counters["learned_rows"]))

    def save(self) -> Arrays:
        """Gains and weights are left out: they follow from the covariances."""
        arrays: Arrays = {name: np.array(value) for name, value in self._counters.items()}
        arrays |= self._records()
        if self._blueprint.structure.holds_controls:
            arrays["controls"] = self._controls
        if stating := self._blueprint.structure.stating:
            arrays["stating"] = np.array([sensor in stating for sensor in self.sensors])
        for name, bank in self._banks.items():
            arrays |= prefixed(bank.belief._asdict(), f"filter.{name}")
        if self._blueprint.identifier:
            backlog = self._backlog
            arrays |= {"age": np.array(backlog.age), "heard": backlog.heard, "fitted": self._fitted}
            arrays |= prefixed(self._fit.parameters or {}, "parameters") | prefixed(self._fit.memory, "identifier")
            arrays |= prefixed(joined(backlog.pieces)._asdict() if backlog.pieces else {}, "backlog")
            for name, belief in self._replay.items():
                arrays |= prefixed(belief._asdict(), f"replay.{name}")
        return {name: arrays[name].copy() for name in sorted(arrays)}

    def load(self, arrays: Arrays) -> None:
        arrays = {"learned_rows": arrays["fitted_rows"] * bool(section(arrays, "parameters"))} | arrays
        if "stating" in arrays:
            self._take_stds_from(frozenset(compress(self.sensors, arrays["stating"])))
        self._controls = arrays.get("controls", self._controls)
        self._counters = {name: float(arrays[name]) for name in COUNTERS}
        if migration.is_version_1(arrays):
            migration.from_version_1(arrays, self._blueprint, self._presence, self._guard)
        else:
            for name, view in self._records().items():
                view[...] = arrays[name].reshape(view.shape)
        if self._blueprint.identifier:
            rows = section(arrays, "backlog")
            pieces = (Stretch(**rows),) if rows else ()
            self._backlog = Backlog(pieces, len(rows.get("elapsed", ())), int(arrays["age"]), arrays["heard"])
            self._fit = Fit(section(arrays, "parameters") or None, section(arrays, "identifier"))
            self._fitted = arrays["fitted"]
            with np.errstate(all="ignore"):
                self._banks = self._blueprint.banks(self._fit)
            self._replay = {name: Belief.load(section(arrays, f"replay.{name}")) for name in self._banks}
        for name, bank in self._banks.items():
            bank.believe(Belief.load(section(arrays, f"filter.{name}")))

    def _records(self) -> Arrays:
        """A writable view of each field that is kept of the sensors."""
        guarded = self._guard._asdict() if self._blueprint.spec.guard else {}
        records = {"presence": self._presence} | guarded
        return {path: view for name, it in records.items() for path, view in fields(it, name).items()}

    def _stretch(self, rows: Rows, timed: bool) -> Stretch:
        structure, counters = self._blueprint.structure, self._counters
        elapsed, counters["last_step"] = count_steps(structure, rows.time, timed, counters["last_step"])
        stretch = to_stretch(structure, rows.values, elapsed, self._controls)
        if structure.holds_controls:
            self._controls = stretch.controls[-1].copy()
        return stretch._replace(stds=stated_stds(structure, self.extras, rows.values)) if self._has_stds else stretch

    def _next_piece(self, rows: Stretch) -> Stretch:
        """The leading rows that can run under one model."""
        if self._has_stds:
            self._take_stds_from(stating_sensors(self._blueprint.structure, rows.stds[:1]))
        blueprint, structure = self._blueprint, self._blueprint.structure
        piece = rows.cut(0, min(blueprint.piece_length, blueprint.dead_band or blueprint.piece_length))
        if self._has_stds:
            others = [sensor not in structure.stating for sensor, _ in self.inputs]
            if (firsts := piece.stds[:, others].any(axis=1)).any():
                piece = piece.cut(0, int(firsts.argmax()))
            if not structure.stating:
                piece = piece._replace(stds=np.empty((0, 0)))
        return piece.cut(0, self._rows_until_event(piece.readings)) if blueprint.identifier else piece

    def _take_stds_from(self, sensors: frozenset[str]) -> None:
        """Go over to the model in which these sensors state a std. A scale that is to be learned starts at 1."""
        before, blueprint = self._blueprint, self._blueprint.with_stating(sensors)
        if blueprint is before:
            return
        if blueprint.identifier and not before.identifier:
            self._replay = {name: bank.snapshot() for name, bank in self._banks.items()}
        if len(blueprint.structure.unknowns) > len(before.structure.unknowns):
            self._backlog = self._backlog._replace(age=0)
        self._blueprint = blueprint
        self._keep_beliefs(with_stated_stds(self._fit, before.structure, blueprint.structure, blueprint.identifier))

    def _filter(self, rows: Stretch, timed: bool) -> tuple[Output, Stretch]:
        """The outputs for rows that share one model, and the rows as the identifier is to see them."""
        blueprint, sent, count = self._blueprint, rows.readings, len(rows.elapsed)
        status = blueprint.all_well.repeat(count, 1) if count > 1 else blueprint.all_well.copy()
        if blueprint.ranges is not None:
            rows = rows._replace(readings=blueprint.in_range(sent))
        accepted, allowed = rows, rows.readings
        waiting = blueprint.needs_fit & ~self._fitted if blueprint.identifier and self._banks else None
        if waiting is not None and waiting.any():
            rows = rows._replace(readings=np.where(waiting, np.nan, rows.readings))
        if "guard" in self._banks:
            rows = self._screen(rows, status)
            kept = rows.readings if waiting is None else np.where(waiting, accepted.readings, rows.readings)
            accepted = rows._replace(readings=kept)
        timeouts = blueprint.timeouts if timed else blueprint.no_timeouts
        newcomers = presence.report(
            self._presence, blueprint.structure.edges, timeouts, sent, allowed, accepted.readings, rows.elapsed, status
        )
        if not self._banks:
            return self._warm_up(rows, status), accepted
        table = np.empty((len(self.outputs), count))
        for name, bank in self._banks.items():
            if name != "guard":
                bank.run(rows, status, table)
        if newcomers and blueprint.structure.initial_mean is None:
            self._blank_unseen(status, table)
        if self._counters["filtered_steps"] <= blueprint.longest_delay:
            self._blank_delayed(rows, table)
        return Output(table, status), accepted

    def _screen(self, rows: Stretch, status: Codes) -> Stretch:
        fitted_rows = max(self._counters["fitted_rows"], FIRST_FIT) if self._blueprint.identifier else math.inf
        rows = rows._replace(readings=rows.readings.copy(), restarts=rows.restarts.copy())
        guard.screen(self._blueprint, self._banks["guard"], self._guard, rows, status, fitted_rows)
        return rows

    def _warm_up(self, rows: Stretch, status: Codes) -> Output:
        table = np.full((len(self.outputs), len(rows.elapsed)), np.nan)
        table[self._blueprint.weight_lines] = 0.0
        plain_estimates(self._blueprint.structure, rows, table)
        status[0, (status[0] == ROW_OK) | (status[0] == ROW_DEGRADED)] = ROW_WARMING_UP
        return Output(table, status)

    def _blank_unseen(self, status: Codes, table: Matrix) -> None:
        """NaN for estimates from before the first reading."""
        blueprint, unseen = self._blueprint, status[1:] == UNSEEN
        table[np.ix_(blueprint.estimate_lines, unseen.all(axis=0))] = np.nan
        table[np.ix_(blueprint.weight_lines, unseen.all(axis=0))] = 0.0
        for lines, before in zip(blueprint.local_lines, unseen, strict=True):
            table[np.ix_(lines, before)] = np.nan

    def _blank_delayed(self, rows: Stretch, table: Matrix) -> None:
        """NaN for smoothed estimates of times before the first row."""
        blueprint, steps = self._blueprint, self._counters["filtered_steps"] + np.cumsum(rows.elapsed)
        for lines, delay in blueprint.delays:
            table[np.ix_(lines, steps <= delay)] = np.nan
        self._counters["filtered_steps"] = min(float(steps[-1]), blueprint.longest_delay + 1.0)

    def _rows_until_event(self, readings: Matrix) -> int:
        """How many rows can run before a fit is due, a replay would start, or a reading is heard for the first time."""
        backlog, count = self._backlog, len(readings)
        if not backlog.heard.all():
            new = ~np.isnan(readings) & ~backlog.heard
            if new[0].any():
                self._backlog = backlog = backlog._replace(age=0, heard=backlog.heard | new[0])
            if (arrivals := (new & ~new[0]).any(axis=1)).any():
                count = int(arrivals.argmax())
        due = backlog.rows_until_fit(self._blueprint.dead_band)
        return min(count, due - REPLAYED_ROWS if due > REPLAYED_ROWS else due)

    def _learn(self, rows: Stretch) -> None:
        if not self._backlog.heard.any():
            return
        remaining = self._backlog.rows_until_fit(self._blueprint.dead_band) - len(rows.elapsed)
        self._backlog = self._backlog.extended(rows)
        if not remaining:
            self._retune(joined(self._backlog.pieces))
            self._backlog = self._backlog._replace(pieces=(), size=0)
        if remaining in (0, REPLAYED_ROWS):
            self._replay = {name: bank.snapshot() for name, bank in self._banks.items()}
            self._counters["replay_from"] = float(self._backlog.size)

    def _retune(self, rows: Stretch) -> None:
        """Take a new fit and catch the filters up with it; or keep the last good one."""
        blueprint, counters = self._blueprint, self._counters
        assert blueprint.identifier
        if blueprint.spec.guard and not self._banks:
            rows = rows._replace(readings=without_spikes(rows.readings, blueprint.peers))
        counters["fitted_rows"] += len(rows.elapsed)
        try:
            fit = blueprint.identifier.absorb(self._fit, rows)
            if fit.parameters is self._fit.parameters:
                self._keep_beliefs(fit)  # Wiener gains follow the identifier's memory
                return
            if not is_usable(fit):
                return
            banks = blueprint.banks(fit)
        except np.linalg.LinAlgError:  # readings so wild that the sums overflowed
            return
        resumed = all(
            name in self._replay and self._replay[name].mean.shape == bank.belief.mean.shape
            for name, bank in banks.items()
        )
        if resumed:
            rows = rows.cut(int(counters["replay_from"]))
        else:
            counters["filtered_steps"] = min(float(rows.elapsed.sum()), blueprint.longest_delay + 1.0)
        for name, bank in banks.items():
            if resumed:
                bank.believe(self._replay[name])
            bank.replay(rows)
        self._fit, self._banks, self._fitted = fit, banks, self._fitted | self._backlog.heard
        counters["learned_rows"] = counters["fitted_rows"]

    def _keep_beliefs(self, fit: Fit) -> None:
        """Take a fit that gives the filters no cause to go over past rows again."""
        banks = self._blueprint.banks(fit)
        for name, bank in banks.items():
            bank.believe(self._banks[name].belief)
        self._fit, self._banks = fit, banks
