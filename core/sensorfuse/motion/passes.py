"""The compiled passes of the smoother: one Kalman filter from a diffuse start, and the way back.

Both work on a block of rows, so that only a block's covariances are ever held. Curved sensors are linearised about the
table's estimates, which the way back replaces by better ones; under `geographic` the plane touches the earth there.
"""

import math
from typing import NamedTuple

from sensorfuse.arrays import Matrix, Vector
from sensorfuse.compiled import entry, inner
from sensorfuse.kalman.backward import Backward, Filtered, smooth_diffuse_state, smooth_state, unabsorb, unmove
from sensorfuse.kalman.diffuse import absorb_diffuse, rank
from sensorfuse.kalman.likelihood import is_scored, log_density
from sensorfuse.kalman.update import variance_along
from sensorfuse.motion import dynamics, earth, report, sight, tuning
from sensorfuse.motion.dynamics import Step
from sensorfuse.motion.hearing import Channel
from sensorfuse.motion.settings import LEVELS, Rules
from sensorfuse.motion.sight import Sight
from sensorfuse.motion.track import Track
from sensorfuse.motion.tuning import Parameter
from sensorfuse.records import Records

_CANCELLED = 1e-6  # of the filter's variance: a smoothed one that is less has lost its digits in P − PNP
_USED_UP = 1e300  # the variance of a reading that the diffuse start took, which then acts through its gain alone


class Model(NamedTuple):
    tracks: Records[Track]  # whose frame and clock the forward pass moves
    channels: Records[Channel]
    parameters: Records[Parameter]
    steps: Records[Step]  # work space, as are the rest
    sights: Records[Sight]
    work: Matrix
    spread: Matrix


class Recording(NamedTuple):
    """By row."""

    time: Vector
    values: Matrix
    variances: Matrix  # of each reading; negative if it is only to be judged, and NaN if not even that
    liveliness: Vector
    table: Matrix  # estimates and stds, then weights and any covariance: lines × rows
    residuals: Matrix  # each reading's standardised prediction error: channels × rows
    scores: Matrix  # and its standardised error from all other readings
    energies: Matrix  # of the step into the row: its smoothed motion squared, and what that is expected to be


class Trace(NamedTuple):
    """Of a block, by row."""

    frames: Matrix
    transitions: Matrix  # into the row
    noises: Matrix
    predicted: Matrix
    means: Matrix
    covariances: Matrix
    directions: Matrix
    views: Matrix  # these by channel too
    gains: Matrix
    readings: Matrix  # y, the variance of its noise, its innovation, and that one's variance


@entry
def forward(model: Model, state: Filtered, rows: Recording, trace: Trace, first: int, end: int) -> float:
    """Filter these rows into the trace, and return their log-likelihood."""
    track, total = model.tracks[0], 0.0
    for row in range(first, end):
        at = row - first
        _move(model, state, rows.time[row] - track.clock.time, rows.liveliness[row], trace, at)
        track.clock.time = rows.time[row]
        if track.rules.geographic and not math.isnan(rows.table[0, row] + rows.table[1, row]):
            _recentre(track, state, rows.table[0, row], rows.table[1, row], trace, at)
        trace.frames[at, 0], trace.frames[at, 1] = track.frame.lat, track.frame.lon
        _copy(trace.predicted[at], state.mean)
        _refer(track.rules, state.mean, rows.table[:, row], model.work[2], model.spread)
        for index in range(len(model.channels)):
            trace.readings[at, index, 3], rows.residuals[index, row] = 0.0, math.nan
            if not math.isnan(rows.variances[row, index]):
                total += _take(model, state, rows, trace, (row, at, index))
        _copy(trace.means[at], state.mean)
        for line in range(len(state.mean)):
            _copy(trace.covariances[at, line], state.covariance[line])
            _copy(trace.directions[at, line], state.directions[line])
    return total


@inner
def _move(model: Model, state: Filtered, span: float, liveliness: float, trace: Trace, at: int) -> None:
    step, transition, noise = model.steps[0], trace.transitions[at], trace.noises[at]
    tuning.prepare(step, model.parameters, model.tracks[0].rules.axes, span)
    transition.fill(0.0)
    noise.fill(0.0)
    for parameter in model.parameters:
        tuning.disturb(step.axes, parameter, step, liveliness, noise)
    dynamics.move(step.axes, step, state.mean)
    dynamics.transform(step.axes, step, state.covariance)
    for line in range(len(noise)):
        dynamics.move(step.axes, step, state.directions[line])
        for column in range(len(noise)):
            state.covariance[line, column] += noise[line, column]
            model.work[0, column] = line == column
        dynamics.move(step.axes, step, model.work[0])
        for column in range(len(noise)):
            transition[column, line] = model.work[0, column]


@inner
def _recentre(track: Track, state: Filtered, lat: float, lon: float, trace: Trace, at: int) -> None:
    frame, axes = track.frame, track.rules.axes
    north, east = earth.offset(frame, lat, lon, frame.lat)
    turn = earth.convergence(frame, lat, lon)
    cosine, sine, frame.lat, frame.lon = math.cos(turn), math.sin(turn), lat, lon
    state.mean[0], state.mean[1] = state.mean[0] - north, state.mean[1] - east
    dynamics.swing(state.mean, axes, cosine, sine)
    dynamics.swing_covariance(state.covariance, axes, cosine, sine)
    dynamics.swing_covariance(trace.noises[at], axes, cosine, sine)
    for line in range(len(state.mean)):
        dynamics.swing(state.directions[line], axes, cosine, sine)
        dynamics.swing(trace.transitions[at, :, line], axes, cosine, sine)


@inner
def _refer(rules: Rules, mean: Vector, cells: Vector, about: Vector, spread: Matrix) -> None:
    """A row of the table as a state to linearise about."""
    states = LEVELS * rules.axes
    for state in range(states):
        about[state], std = cells[state], cells[states + state]
        if rules.geographic and state < 2:
            about[state], std = 0.0, std * earth.degree(cells[0], state)
        elif state < rules.axes and rules.wrap[state]:
            about[state] = mean[state] + earth.around(cells[state] - mean[state], rules.wrap[state])
        about[state] = mean[state] if math.isnan(about[state]) else about[state]
        spread[state, state] = 0.0 if math.isnan(std) else std * std


@inner
def _take(model: Model, state: Filtered, rows: Recording, trace: Trace, place: tuple[int, int, int]) -> float:
    (row, at, index), track, about = place, model.tracks[0], model.work[2]
    channel, own, view, noted = (
        model.channels[index],
        model.sights[index],
        trace.views[at, index],
        trace.readings[at, index],
    )
    known, rules = channel.known, track.rules
    partner = rows.values[row, known.partner] if known.partner >= 0 else math.nan
    sight.aim(own, known, rules, track.frame, rows.values[row, index], partner)
    sight.linearise(own, known, rules, about, model.spread)
    noted[0] = sight.observe(own, known, rules.axes, about, state.mean, channel.places.error, view)
    noted[1], noted[2] = abs(rows.variances[row, index]) + own.curvature, noted[0] - sight.along(view, state.mean)
    if rows.variances[row, index] < 0:
        if not rank(state.directions):
            rows.residuals[index, row] = noted[2] / math.sqrt(noted[1] + variance_along(state.covariance, view))
        return 0.0
    gain = trace.gains[at, index]
    noted[3] = absorb_diffuse(state.covariance, state.directions, view, noted[1], gain, model.work)
    for line in range(len(view)):
        state.mean[line] += gain[line] * noted[2]
    if not is_scored(noted[3]):
        return 0.0
    rows.residuals[index, row] = noted[2] / math.sqrt(noted[3])
    return log_density(noted[3], noted[2] * (noted[2] / noted[3]), 1)


@entry
def backward(model: Model, back: Backward, rows: Recording, trace: Trace, first: int, end: int, last: bool) -> None:
    """Smooth the rows that the trace is of. Its next entry leads to the next row, unless they are the `last`."""
    track = model.tracks[0]
    for row in range(end - 1, first - 1, -1):
        at = row - first
        filtered, linked = (
            Filtered(trace.means[at], trace.covariances[at], trace.directions[at]),
            not last or row < end - 1,
        )
        if linked and _is_vague(back, filtered):
            smooth_diffuse_state(
                back, filtered, trace.transitions[at + 1], trace.noises[at + 1], trace.predicted[at + 1]
            )
        else:
            smooth_state(back, filtered)
        track.frame.lat, track.frame.lon = trace.frames[at, 0], trace.frames[at, 1]
        _write(track, model.parameters, back, rows.table[:, row])
        for index in range(len(model.channels) - 1, -1, -1):
            view, noted = trace.views[at, index], trace.readings[at, index]
            judged = not math.isnan(rows.variances[row, index])
            rows.scores[index, row] = _score(back, view, noted[0], noted[1], noted[3] > 0) if judged else math.nan
            unabsorb(back, view, trace.gains[at, index], noted[2], min(noted[3], _USED_UP))
        _note_energy(back, trace.noises[at], LEVELS * track.rules.axes, rows.energies[row])
        unmove(back, trace.transitions[at])


@inner
def _is_vague(back: Backward, filtered: Filtered) -> bool:
    """By the next row's smoothed variances, which `back` still holds."""
    vague = rank(filtered.directions) > 0
    for state in range(len(filtered.mean)):
        vague |= back.covariance[state, state] < _CANCELLED * filtered.covariance[state, state]
    return vague


@inner
def _write(track: Track, parameters: Records[Parameter], back: Backward, cells: Vector) -> None:
    rules = track.rules
    for axis in range(rules.axes):
        track.depth[axis] = 0
        for state in range((LEVELS - 1) * rules.axes + axis, -1, -rules.axes):
            if back.unrevealed[state, state] > back.covariance[state, state] or not parameters[1 + axis].value:
                break
            track.depth[axis] += 1
    states = LEVELS * rules.axes
    report.write_state(rules, track.frame, track.depth[:], back.mean, back.covariance, cells)
    if rules.covariance:
        report.write_covariance(states, back.covariance, cells[states:], cells[len(cells) - states * states :])


@inner
def _score(back: Backward, view: Vector, value: float, noise: float, used: bool) -> float:
    """An estimate leans towards the readings that it is made of, so their residuals are the smaller."""
    doubt = variance_along(back.covariance, view)
    variance = noise - doubt if used else noise + doubt + variance_along(back.unrevealed, view)
    return (value - sight.along(view, back.mean)) / math.sqrt(variance) if variance > _CANCELLED * noise else 0.0


@inner
def _note_energy(back: Backward, noise: Matrix, states: int, energies: Vector) -> None:
    """rᵀQr and tr NQ, whose difference is twice the score for the logarithm of the step's Q."""
    energies[0] = energies[1] = 0.0
    for row in range(states):
        for column in range(states):
            energies[0] += back.score[row] * noise[row, column] * back.score[column]
            energies[1] += back.information[row, column] * noise[row, column]


@inner
def _copy(target: Vector, source: Vector) -> None:
    for index in range(len(target)):
        target[index] = source[index]
