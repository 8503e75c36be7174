"""A whole recording: learn from all rows, follow it once more with what was learned, then smooth and think again."""

import math
from itertools import pairwise

import numpy as np

from sensorfuse.arrays import Codes, Mask, Matrix
from sensorfuse.engine import Column, Extra, Hindsight, Output, Rows
from sensorfuse.errors import BatchError
from sensorfuse.motion import bounds, hindsight
from sensorfuse.motion.engine import MotionEngine, Notes
from sensorfuse.motion.hearing import BELIEVED, IDLE, REJECTED
from sensorfuse.motion.memory import Memory
from sensorfuse.motion.passes import Recording
from sensorfuse.motion.settings import LEVELS, SPEED
from sensorfuse.motion.smoother import Smoother
from sensorfuse.spec import Outputs, Spec
from sensorfuse.status import OK, ROW_DEGRADED, ROW_OK, ROW_WARMING_UP

_FITS = 8  # steps of Fisher scoring, at most
_FITTED_ROWS = 500_000  # in all of them: the longer a recording, the nearer the first comes
_SETTLED, _LONGEST_STEP = 0.1, 2.0  # of a parameter's logarithm
_ROUNDS = 6  # of smoothing, and of judging readings and motion by it
_STRAIGHTENING_ROUNDS = 2  # where there is nothing to judge, and only the lines are drawn anew


def smooth_recording(spec: Spec, inputs: tuple[Column, ...], extras: tuple[Extra, ...], rows: Rows) -> Hindsight:
    spec = spec.model_copy(update={"outputs": Outputs(covariance=spec.outputs.covariance)})
    engine = MotionEngine(spec, inputs, extras)
    with np.errstate(all="ignore"):
        output, notes = _follow(engine, rows)
        memory, starts = engine.memory, sorted({0, *np.searchsorted(rows.time, notes.losses).tolist()})
        doubted = notes.roles == REJECTED
        recording = _lay_out(memory, rows, output, notes, starts)
        log_likelihood = _smooth(memory, recording, starts)
        _widen(memory, output.table, notes.unseen)
    _restate(output.status, recording, doubted, notes.undetermined, memory.track.rules.axes)
    return Hindsight(engine.outputs, output, engine.learned(), log_likelihood, recording.residuals)


def _follow(engine: MotionEngine, rows: Rows) -> tuple[Output, Notes]:
    """Learn as a live session would, then maximise the likelihood of all rows. Returns the last run over them."""
    engine.run(rows, True)
    for _ in range(min(_FITS, _FITTED_ROWS // len(rows.time) + 1)):
        _run_again(engine, rows)
        if not _improve(engine.memory):
            break
    return _run_again(engine, rows)


def _run_again(engine: MotionEngine, rows: Rows) -> tuple[Output, Notes]:
    engine.memory.rewind()
    found, track = engine.run_noting(rows), engine.memory.track
    if not (track.settled and track.depth.any()):
        raise BatchError(
            f"readings: no motion could be fitted to these {len(rows.time)} rows, which are too few or too wild: "
            f"{engine.learned()['diagnostics'].get('reason', 'send a longer recording')}"
        )
    return found


def _improve(memory: Memory) -> bool:
    """Take the step that the last run has gathered. Returns whether it was long enough to ask for another."""
    parameters = [memory.parameter(place) for place in range(len(memory.doubt))]
    for parameter in parameters[1 : 1 + memory.track.rules.axes]:
        parameter.most = 0.0  # τ stands still, so the two cannot grow together
    longest = bounds.confine(parameters, memory.doubt, memory.track.clock.pace)
    for parameter in parameters:
        parameter.value *= math.exp(parameter.pending * _LONGEST_STEP / max(longest, _LONGEST_STEP))
    return longest > _SETTLED


def _lay_out(memory: Memory, rows: Rows, output: Output, notes: Notes, starts: list[int]) -> Recording:
    count, channels, table = len(rows.time), memory.channels, output.table
    variances, early = np.full((count, len(channels)), np.nan), output.status[0] == ROW_WARMING_UP
    for index, channel in enumerate(channels):
        roles, places, known = notes.roles[:, index], channel.places, channel.known
        noise, scale = (memory.parameter(place).value if place else np.nan for place in (places.noise, places.scale))
        stated = scale * rows.values[:, known.stated] ** 2 if known.stated >= 0 else np.nan
        variance = np.maximum(np.where(np.isnan(stated), noise, stated), channel.least)
        # A curved sensor's reading is of use only near a known place.
        usable = (roles >= REJECTED) | ((roles == IDLE) & (early | (known.kind < SPEED)) & (roles == BELIEVED).any())
        variances[usable, index] = np.where(roles == REJECTED, -variance, variance)[usable]
    for line in table[: 2 * LEVELS * memory.track.rules.axes]:
        _fill_back(line, starts, np.searchsorted(rows.time, notes.restarts).tolist())
    by_channel = np.empty((len(channels), count)), np.empty((len(channels), count))
    return Recording(rows.time, rows.values, variances, notes.liveliness, table, *by_channel, np.empty((count, 2)))


def _fill_back(line: Matrix, starts: list[int], restarts: list[int]) -> None:
    """Where the track was lost or not yet known, its next known state is the best there is."""
    for restart in restarts:
        line[starts[np.searchsorted(starts, restart, "right") - 1] : restart] = np.nan
    if (known := np.flatnonzero(~np.isnan(line))).size:
        unknown = np.flatnonzero(np.isnan(line[: known[-1]]))
        line[unknown] = line[known[np.searchsorted(known, unknown)]]


def _smooth(memory: Memory, recording: Recording, starts: list[int]) -> float:
    rules, smoother, count = memory.track.rules, Smoother(memory, recording), len(recording.time)
    for done in range(rounds := _STRAIGHTENING_ROUNDS if rules.plain else _ROUNDS):
        total = sum(smoother.smooth(first, end) for first, end in pairwise([*starts, count]))
        if done == rounds - 1 or rules.plain:
            continue
        hindsight.rate_motion(recording)
        if rules.guard:
            hindsight.judge_readings(recording)
            starts = hindsight.drop_detours(recording, memory, starts) if not done else starts
            if done == 1:
                hindsight.find_noisy_spells(recording, memory)
    return total


def _widen(memory: Memory, table: Matrix, unseen: Matrix) -> None:
    """Add the error that a lone sensor states but does not show, as the live band does."""
    axes, rules = memory.track.rules.axes, memory.track.rules
    states = LEVELS * axes
    for axis in range(axes):
        table[states + axis] = np.hypot(table[states + axis], unseen[:, axis])
        if rules.covariance:
            table[len(table) - states * states + axis * (states + 1)] = table[states + axis] ** 2


def _restate(status: Codes, recording: Recording, doubted: Mask, undetermined: Mask, axes: int) -> None:
    """There is no warm-up, and a row is degraded by the readings that are rejected in the end."""
    rows = status[0]
    cleared = (rows == ROW_DEGRADED) & doubted.any(axis=1) & (status[1:] <= OK).all(axis=0) & ~undetermined
    rows[cleared | (rows == ROW_WARMING_UP)] = ROW_OK
    troubled = (recording.variances < 0).any(axis=1) | np.isnan(recording.table[:axes]).any(axis=0)
    rows[troubled & (rows == ROW_OK)] = ROW_DEGRADED
