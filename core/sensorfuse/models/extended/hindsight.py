"""A whole recording: one run learns and finds the starts, and a second one is smoothed.

The second run is kept only as a copy of the filter every so many rows. From the last to the first, each stretch is
run again with notes, and the backward pass goes over those. So memory hardly grows with the rows.
"""

import numpy as np

from sensorfuse.arrays import Mask, Matrix, Vector
from sensorfuse.engine import Hindsight, Output, Rows
from sensorfuse.errors import BatchError
from sensorfuse.kalman.simd import aligned
from sensorfuse.models.extended import joining, loop
from sensorfuse.models.extended.engine import ExtendedEngine
from sensorfuse.models.extended.model import Start
from sensorfuse.models.extended.notes import Notes
from sensorfuse.models.extended.state import NONE
from sensorfuse.records import fields
from sensorfuse.robust import TINY
from sensorfuse.status import ROW_DEGRADED, ROW_OK, ROW_WARMING_UP
from sensorfuse.stopping import pieces

_BLOCK_NUMBERS = 2**22  # that the notes of a stretch may take
_LONGEST_DETOUR = 100  # rows with a locating reading
_RETURNED = 0.5  # of a jump: if the next one ends so near to where it began, the two were a detour
_FALSE_START = 20.0
_FARTHEST = 8.0
_GATE = 4.5
_AHEAD = 3  # readings by which a live run is late to notice a manoeuvre
_ROUNDS = 2  # of expectation-maximisation, for the noise of each row
_NEAR, _PRIOR = 1.0, 1.0
_SMOOTHED = ("estimate", "std", "covariance")
_LEARNED = ("white.", "scale.", "known.", "relative", "usual", "judged", "prior", "reach", "strength")


def smooth_recording(engine: ExtendedEngine, rows: Rows) -> Hindsight:
    """The engine is a new one."""
    starts: list[Start] = []
    schedule = np.zeros((len(rows.time), (count := len(engine.model.parameters)) + len(engine.inputs)))
    engine.run(rows, True)
    _rewind(engine)
    live, live_status = engine.run_noting(rows, engine.blank_notes(0), schedule, {}, starts)
    shown = {name for name, values in zip(engine.model.estimates, live, strict=False) if not np.isnan(values).all()}
    learned = engine.learned()
    if not starts:
        raise BatchError(f"readings: the state was never found: {learned['diagnostics']['reason']}")
    rows, starts, dropped = _without_detours(engine, rows, starts)
    given = {int(np.searchsorted(rows.time, it.since)): it for it in starts}
    _rewind(engine)
    lively = np.flatnonzero(engine.memory.records["parameters"]["lively"][:count] & schedule[:, :count].any(axis=0))
    channels = engine.memory.records["channels"]
    rows_per_reading = len(rows.time) / channels["judged"][channels["known"]["locates"]].max(initial=1)
    for index in lively:
        schedule[:, index] = _anticipated(schedule[:, index], int(_AHEAD * max(rows_per_reading, 1)))
    judging = engine.memory.core.checked or not engine.memory.core.redundant  # and not just the aids against it
    checked = count + np.flatnonzero(engine.memory.records["channels"]["known"]["locates"] & judging)
    schedule[np.ix_(live_status[0] == ROW_WARMING_UP, checked)] = 0.0
    for _ in range(_ROUNDS if len(lively) else 0):
        scores = _smooth(engine.copy(), rows, schedule, given)[1]
        for index in lively:
            schedule[:, index] = _likelier(schedule[:, index], *scores[:, :, index])
        schedule[:, checked] = scores[0][:, checked] < _GATE**2 * scores[1][:, checked]  # by all other readings
    found = _smooth(engine, rows, schedule, given)[0]
    table, status = found.output
    astray = _is_far(engine, table, live, live_status[0] == ROW_OK) & ~dropped
    table[:, astray], status[0, astray] = live[:, astray], ROW_DEGRADED
    states = ((line, path) for line, path in enumerate(engine.outputs) if path[0] in _SMOOTHED)
    table[unplaced := [line for line, path in states if not shown.issuperset(path[1:])]] = np.nan
    status[0, status[0] == ROW_WARMING_UP] = ROW_DEGRADED if unplaced else ROW_OK
    status[0, dropped] = ROW_DEGRADED
    return found._replace(learned=learned)


def _smooth(engine: ExtendedEngine, rows: Rows, schedule: Matrix, given: dict[int, Start]) -> tuple[Hindsight, Matrix]:
    """Also returns the lively noises' scores."""
    count, stretches, log_likelihood = len(rows.time), [], 0.0
    for first, end in pieces(count, max(_BLOCK_NUMBERS // engine.noted_numbers(), 1)):
        at, own = slice(first, end), {row - first: start for row, start in given.items() if first <= row < end}
        stretches.append((engine.copy(), at, own))
        if end < count:
            engine.run_noting(Rows(*(it[at] for it in rows)), engine.blank_notes(end - first), schedule[at], own, [])
    table, status = np.empty((len(engine.outputs), count)), np.empty((1 + len(engine.sensors), count), np.int8)
    adjoint, residuals = aligned(*engine.memory.gaussians.shape[1:]), np.full((len(engine.inputs), count), np.nan)
    lines, scores = (
        [at for at, path in enumerate(engine.outputs) if path[0] in _SMOOTHED],
        np.empty((2, *schedule.shape)),
    )
    for twin, at, own in reversed(stretches):
        notes = twin.blank_notes(at.stop - at.start)
        table[:, at], status[:, at] = twin.run_noting(Rows(*(it[at] for it in rows)), notes, schedule[at], own, [])
        np.asarray(notes.marks)["moves"][list(own)] = 0
        smoothed, scores[:, at] = twin.run_back(notes, adjoint)
        table[lines, at] = np.where(np.isnan(smoothed), table[lines, at], smoothed)
        log_likelihood += _score(notes, residuals[:, at])
    return Hindsight(engine.outputs, Output(table, status), {}, log_likelihood, residuals), scores


def _is_far(engine: ExtendedEngine, table: Matrix, live: Matrix, sound: Mask) -> Mask:
    """By row. More readings can only move an estimate within its band, so beyond that the linearisation has failed."""
    count, wraps = len(engine.model.estimates), engine.memory.records["estimates"]["wrap"][:, None]
    apart = np.abs(table[:count] - live[:count])
    apart = np.where(wraps > 0, np.minimum(apart, wraps - apart), apart)
    extent = np.fmax.reduce(live[:count], axis=1, keepdims=True) - np.fmin.reduce(live[:count], axis=1, keepdims=True)
    far = (apart > _FARTHEST * live[count : 2 * count] + np.where(sound, 0.0, extent)) | (
        np.isnan(table[:count]) & ~np.isnan(live[:count])
    )
    return np.asarray(far[[engine.model.estimates.index(it) for it in engine.model.weighted]].any(axis=0))


def _anticipated(values: Vector, rows: int) -> Vector:
    """A live run notices a manoeuvre late, so each row gets the largest of the next few. Gaps get the next value."""
    known = np.flatnonzero(values)
    values = values[known[np.minimum(np.searchsorted(known, np.arange(len(values))), len(known) - 1)]]
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(values, (0, rows), "edge"), rows + 1)
    return np.asarray(windows.max(axis=1))


def _likelier(values: Vector, squares: Vector, freedoms: Vector) -> Vector:
    """MacKay's step for a variance that changes, from the scores within some degrees of freedom."""
    squares, freedoms = np.clip(np.nan_to_num([squares, freedoms]), 0.0, 1e6)
    near = [loop.fade(it, np.exp(-freedoms / _NEAR), np.empty(len(it))) + _PRIOR for it in (squares, freedoms)]
    return np.maximum(values * near[0] / near[1], TINY)


def _rewind(engine: ExtendedEngine) -> None:
    """Forget the readings, and keep what was learned from them."""
    memory = engine.memory
    joining.let_go(memory, 0.0)
    memory.core.rows, memory.mean[memory.core.rules.own - memory.core.rules.controls :] = 0, 0.0
    for name, view in fields(memory.records["channels"], "").items():
        if not name[1:].startswith(_LEARNED):
            view[...] = 0
    memory.records["channels"]["unit"] = 1.0


def _without_detours(engine: ExtendedEngine, rows: Rows, starts: list[Start]) -> tuple[Rows, list[Start], Mask]:
    """Two jumps that soon undo each other were the sensors' doing. Also returns the rows that lost readings by that."""
    locating = np.flatnonzero(engine.memory.records["channels"]["known"]["locates"])
    heard, dropped, kept = ~np.isnan(rows.values[:, locating]).all(axis=1), np.zeros(len(rows.time), bool), starts[:1]
    for start in starts[1:]:
        last = kept[-1]
        between = heard & (rows.time >= last.since) & (rows.time < start.since)
        undone = np.linalg.norm(last.jump + start.jump) < _RETURNED * np.linalg.norm(last.jump)
        if undone and len(kept) > 1 and between.sum() <= _LONGEST_DETOUR:
            dropped |= between
            kept.pop()
        elif between.sum() < _FALSE_START * len(locating) and np.isnan(last.jump).any():
            kept[-1] = start._replace(since=last.since, jump=last.jump)
        else:
            kept.append(start)
    rows = Rows(rows.time, rows.values.copy())
    rows.values[np.ix_(dropped, locating)] = np.nan
    known = engine.memory.records["channels"]["known"]
    # Nothing judges the readings before a start, and a false one could lead a curved sensor's first steps astray.
    curved = np.flatnonzero(
        known["locates"] & ~known["drives"] & (known["stands_for"] == NONE) & engine.memory.core.checked
    )
    for start in kept:
        rows.values[np.ix_((rows.time >= start.since) & (rows.time < start.time), curved)] = np.nan
    return rows, kept, dropped


def _score(notes: Notes, residuals: Matrix) -> float:
    """Fill in the standardised innovations, and return the log-likelihood of the readings that were taken."""
    readings, counts = np.asarray(notes.readings), np.asarray(notes.marks)["readings"]
    rows, places = np.nonzero((np.arange(readings.shape[1]) < counts[:, None]) & (readings["channel"] != NONE))
    readings = readings[rows, places]
    taken, spreads = readings["spread"] > 0, np.where(readings["spread"] > 0, readings["spread"], 1.0)
    residuals[readings["channel"], rows] = found = readings["innovation"] / np.sqrt(spreads)
    return float(-0.5 * (found**2 + np.log(2 * np.pi * spreads))[taken].sum())
