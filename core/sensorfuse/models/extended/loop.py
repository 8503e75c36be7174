"""The compiled loops: forward over the rows, and back over the notes of them."""

import math

from sensorfuse.arrays import Codes, Matrix, Vector
from sensorfuse.compiled import entry, inner
from sensorfuse.kalman import joint
from sensorfuse.kalman.joint import MEAN
from sensorfuse.models.equations.program import Instruction
from sensorfuse.models.extended import hear, judge, learn, parts, report, steps
from sensorfuse.models.extended.notes import Mark, Notes, Reading, copy_body, from_row, note_moves, note_state
from sensorfuse.models.extended.state import (
    KEEPS,
    MOVES,
    NOISE,
    NOISES,
    NONE,
    OFFERED,
    OWN,
    RATE,
    RIVAL,
    ROWS,
    SLOPE,
    SPARE,
    STATE,
    TAKEN,
    Body,
    Channel,
    Core,
    Entry,
    Estimate,
    Filter,
    Parameter,
    disturb,
)
from sensorfuse.records import Records

_STARTED, _SETTLED = 15.0, 60.0  # readings of each locating channel
_NEGLIGIBLE = 0.002  # the rival's chance
_PAUSE, _LAPSE = 20.0, 1e4  # usual waits; and the growth of a variance in them that leaves nothing worth keeping


@entry
def run(
    cores: Records[Core],
    channels: Records[Channel],
    parameters: Records[Parameter],
    estimates: Records[Estimate],
    gaussians: Matrix,
    caused: Matrix,
    entries: Records[Records[Entry]],
    work: Matrix,
    program: Records[Instruction],
    scratch: Matrix,
    bodies: Records[Body],
    cells: Vector,
    marks: Records[Mark],
    moves: Records[Records[Entry]],
    readings: Records[Records[Reading]],
    vectors: Matrix,
    noted: Matrix,
    schedule: Matrix,
    time: Vector,
    values: Matrix,
    table: Matrix,
    status: Codes,
    first: int,
    end: int,
) -> int:
    """Fill the table and the statuses. Returns `end`, or the row before which the model must attend.

    `schedule` has by row the model's parameters, and which readings are sound. With notes it is read; else written.
    The arrays come one by one, since Numba is slow to take tuples from Python.
    """
    core, notes = cores[0], Notes(marks, moves, readings, vectors, noted)
    it = Filter(core, channels, parameters, estimates, gaussians, caused, entries, work, program, scratch)
    for row in range(first, end):
        if not core.attended and _needs_attention(it, values[row]):
            return row
        core.attended, core.blamed, own = False, NONE, from_row(notes, row)
        if len(marks):
            _follow(it, schedule[row])
        hear.hear(it, time[row], values[row])
        if core.running:
            _advance(it, time[row], own)
        for back in range(1, 1 + core.rules.controls):
            if not math.isnan(values[row, -back]):
                gaussians[STATE, MEAN, core.rules.own - back] = gaussians[RIVAL, MEAN, core.rules.own - back] = values[
                    row, -back
                ]
        core.time, core.rows = time[row], core.rows + 1
        if core.running:
            _count_round(it)
            judge.take_in(it, time[row], own)
        report.write_statuses(it, status, row)
        if len(marks):
            note_state(it, own)
        _write(it, bodies[0], cells, len(status) - 1)
        report.write_column(table, row, cells)
        if core.running:
            learn.parameters(it)
        if len(schedule) and not len(marks):
            _record(it, schedule[row])
    return end


@inner
def _record(it: Filter, plan: Vector) -> None:
    count = len(plan) - len(it.channels)
    for index in range(count):
        plan[index] = it.parameters[index].variance.value * it.core.wildness**it.core.chance * it.core.running
    for index in range(len(it.channels)):
        plan[count + index] = it.channels[index].role == TAKEN


@inner
def _follow(it: Filter, plan: Vector) -> None:
    count = len(plan) - len(it.channels)
    for index in range(count):
        if it.parameters[index].lively and it.parameters[index].variance.value and plan[index]:
            it.parameters[index].variance.value = plan[index]
    for index in range(len(it.channels)):
        it.channels[index].trusted = plan[count + index] > 0


@inner
def _needs_attention(it: Filter, sent: Vector) -> bool:
    needed = it.core.attention or it.core.lost
    for index in range(len(it.channels)):
        channel = it.channels[index]
        if not (channel.joined or math.isnan(sent[index])):
            needed |= it.core.rows >= it.core.next_try and hear.is_ready(channel)
    return needed


@inner
def _count_round(it: Filter) -> None:
    offered = live = 0
    for channel in it.channels:
        offered += channel.known.locates and channel.role == OFFERED
        live += channel.known.locates and channel.live
    before, it.core.rounds = it.core.rounds, it.core.rounds + offered / max(live, 1)
    young = before < _STARTED <= it.core.rounds or before < _SETTLED <= it.core.rounds
    # What locating sensors have shown of their calibration so far rests on a start that may have been poor.
    for channel in it.channels[: len(it.channels) * (young)]:
        for part in range(2 * (channel.joined and channel.known.locates)):
            at = channel.known.gain_state if part else channel.known.offset_state
            for lane in range(2 * (at != NONE)):
                gaussian = it.gaussians[RIVAL if lane else STATE]
                gaussian[at, at] = max(gaussian[at, at], channel.prior[2 * part + 1])


@inner
def _advance(it: Filter, time: float, notes: Notes) -> None:
    core, state, span = it.core, it.gaussians[STATE], time - it.core.time
    before, paused = state[0, 0], span > _PAUSE * core.pace > 0
    if core.rules.agile and not len(notes.marks):
        judge.contest(it)
    _predict(it, STATE, core.body, span)
    if len(notes.marks):
        note_moves(it, notes)
    if core.contested:
        _predict(it, RIVAL, core.body, span)
    lost = paused and core.rules.guard and state[0, 0] > _LAPSE * before > 0
    for index in range(core.rules.own):
        limit = it.estimates[index].limit if index < core.rules.weighted else 0.0
        lost |= not math.isfinite(state[MEAN, index] + state[index, index]) or state[index, index] > limit > 0
    if lost:
        core.running, core.lost, core.started_at = False, True, time
        for estimate in it.estimates:
            estimate.hidden = 0.0


@inner
def _predict(it: Filter, place: int, body: Body, span: float) -> None:
    keeps = it.work[KEEPS]
    it.core.counts[MOVES] = it.core.counts[NOISES] = 0
    parts.move(it, place, body, span)
    for state in range(len(keeps)):
        keeps[state] = 1.0
    for channel in it.channels:
        known, at = channel.known, channel.known.slow_state
        if at != NONE and channel.joined:
            own, ratio = known.slow_variance + channel.relative, span / it.parameters[known.slow_time].variance.value
            keeps[at], variance = math.exp(-ratio), it.parameters[own].variance.value
            disturb(it, NOISE, (at, at), own, variance * (1 - keeps[at] ** 2))
            disturb(it, RATE, (at, at), known.slow_time, min(ratio, 2.0))
            disturb(it, SLOPE, (at, at), known.slow_time, -2 * variance * keeps[at] ** 2 * ratio)
    # The rival's wildness suits the usual span, and what a noise causes grows with a high power of that.
    wildness = max(it.core.wildness * min(it.core.pace / span, 1.0) ** 4, judge.WILD)
    steps.predict(it, place, wildness if place == RIVAL else 1.0)


@inner
def _write(it: Filter, body: Body, cells: Vector, sensors: int) -> None:
    core, rules = it.core, it.core.rules
    states, length = 2 * rules.estimates, 2 * rules.estimates + sensors * rules.weighted
    mixed = core.chance > _NEGLIGIBLE or rules.ahead > 0
    if mixed:
        steps.mix(it, SPARE, core.chance)
    report.write_state(it, SPARE if mixed else STATE, core.body, cells, cells[length * (1 + (rules.ahead > 0)) :])
    report.write_weights(it, cells, cells[states:length])
    for index in range(rules.estimates * rules.covariance):  # also of a reading that stands in
        cells[len(cells) - 1 - index * (rules.estimates + 1)] = cells[states - 1 - index] ** 2
    for cell in range(length * (rules.ahead > 0)):
        cells[length + cell] = cells[cell] if core.running else math.nan if cell < states else 0.0
    if rules.ahead and core.running:
        copy_body(body, core.body)
        _predict(it, SPARE, body, rules.ahead * (rules.period or core.pace))
        report.write_state(it, SPARE, body, cells[length:], cells[:0])


@entry
def run_back(
    cores: Records[Core],
    channels: Records[Channel],
    parameters: Records[Parameter],
    estimates: Records[Estimate],
    gaussians: Matrix,
    caused: Matrix,
    entries: Records[Records[Entry]],
    work: Matrix,
    program: Records[Instruction],
    scratch: Matrix,
    cells: Vector,
    marks: Records[Mark],
    moves: Records[Records[Entry]],
    readings: Records[Records[Reading]],
    vectors: Matrix,
    noted: Matrix,
    adjoint: Matrix,
    table: Matrix,
    scores: Matrix,
) -> None:
    """Bryson and Frazier's pass. `adjoint` has N above r, as they are after the last row; the table gets
    the estimates, their stds and their covariance from x + P r and P − P N P. `scores` gets rᵀQr and tr NQ of each
    lively noise and reading."""
    it = Filter(cores[0], channels, parameters, estimates, gaussians, caused, entries, work, program, scratch)
    own, size, pulled = it.core.rules.own, it.core.rules.size, work[OWN]
    for row in range(len(marks) - 1, -1, -1):
        mark, filtered, smoothed = marks[row], noted[row], gaussians[SPARE]
        for state in range(own * mark.running):
            smoothed[MEAN, state] = filtered[MEAN, state] + _pull(adjoint, filtered[state], pulled, size)
            for other in range(own):
                smoothed[state, other] = filtered[state, other] - _dot(filtered[other], pulled, size)
        if mark.running:
            report.write_state(it, SPARE, mark.body, cells, cells[2 * it.core.rules.estimates : len(table)])
            report.write_column(table, row, cells)
        for place in range(mark.readings - 1, -1, -1):
            reading, view, gain = readings[row][place], vectors[row, 1 + 2 * place], vectors[row, 2 + 2 * place]
            if reading.spread:
                score = reading.innovation / reading.spread - _pull(adjoint, gain, pulled, size)
                information = 1 / reading.spread + _dot(gain, pulled, size)
                if reading.channel != NONE:
                    scores[0, row, scores.shape[2] - len(channels) + reading.channel] = score * score
                    scores[1, row, scores.shape[2] - len(channels) + reading.channel] = information
                joint.combine(adjoint[MEAN], 1.0, view, score, size)
                joint.combine(pulled, -1.0, view, 0.5 * information, size)
                joint.add_products(adjoint, view, pulled, size)
        count = mark.moves * mark.running
        for noise in moves[row][count : mark.noises * (count > 0)]:
            scores[0, row, noise.parameter] += noise.value * adjoint[MEAN, noise.state] * adjoint[MEAN, noise.other]
            scores[1, row, noise.parameter] += noise.value * adjoint[noise.state, noise.other]
        joint.combine(vectors[row, 0], 1.0 * (count > 0), vectors[row, 0], 0.0, size)
        steps.carry(adjoint, moves[row][:count], vectors[row, 0], work[ROWS:], own, size)
        steps.carry_mean(adjoint[MEAN], moves[row][:count], vectors[row, 0], work[ROWS], own, size)


@inner
def _pull(adjoint: Matrix, vector: Vector, pulled: Vector, size: int) -> float:
    """pulled ← N v. Returns vᵀr."""
    joint.clear(pulled, size)
    for state in range(size):
        joint.combine(pulled, 1.0, adjoint[state], vector[state], size)
    return _dot(vector, adjoint[MEAN], size)


@inner
def _dot(one: Vector, other: Vector, size: int) -> float:
    total = 0.0
    for state in range(size):
        total += one[state] * other[state]
    return total


@entry
def fade(terms: Vector, kept: Vector, sums: Vector) -> Vector:
    """Each term, with those before and after it as far as they are `kept` from row to row."""
    total = 0.0
    for row in range(len(terms)):
        total = sums[row] = kept[row] * total + terms[row]
    total = 0.0
    for row in range(len(terms) - 1, 0, -1):
        total = kept[row] * total + terms[row]
        sums[row - 1] += kept[row - 1] * total
    return sums
