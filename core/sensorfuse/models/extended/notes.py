"""What the smoother needs of a run: each row's F, its readings, and the state after them."""

from typing import NamedTuple

from sensorfuse.arrays import Matrix
from sensorfuse.compiled import inline, inner, tiny
from sensorfuse.kalman import joint
from sensorfuse.models.extended.state import (
    GAIN,
    KEEPS,
    MOVES,
    NOISE,
    NOISES,
    NONE,
    STATE,
    TERMS,
    Body,
    Entry,
    Filter,
    listed,
)
from sensorfuse.records import Record, Records


class Mark(Record):
    """Of a row."""

    body: Body
    moves: int  # entries of F; 0 if the state does not follow from the last row's
    noises: int  # where those of the lively noises end, which follow them
    readings: int
    running: bool


class Reading(Record):
    channel: int  # NONE if it does not count towards the likelihood
    innovation: float
    spread: float  # 0 if it was rejected, and its innovation is then in standard deviations


class Notes(NamedTuple):
    """By row; or empty, in a live session. They are cut to begin at the present row."""

    marks: Records[Mark]
    moves: Records[Records[Entry]]
    readings: Records[Records[Reading]]
    vectors: Matrix  # rows × (the diagonal of F, then H and K of each reading) × states
    gaussians: Matrix


@inline
def from_row(notes: Notes, row: int) -> Notes:
    return Notes(notes.marks[row:], notes.moves[row:], notes.readings[row:], notes.vectors[row:], notes.gaussians[row:])


@inner
def note_moves(it: Filter, notes: Notes) -> None:
    moves = listed(it, MOVES)
    notes.marks[0].moves = len(moves)
    joint.combine(notes.vectors[0, 0], 0.0, it.work[KEEPS], 1.0, it.core.rules.size)
    for index in range(len(moves)):  # transposed
        entry = notes.moves[0][index]
        entry.state, entry.other, entry.value = moves[index].other, moves[index].state, moves[index].value
    notes.marks[0].noises = len(moves)
    for noise in listed(it, NOISES):
        if noise.kind == NOISE and noise.parameter >= 0 and it.parameters[noise.parameter].lively:
            entry, notes.marks[0].noises = notes.moves[0][notes.marks[0].noises], notes.marks[0].noises + 1
            entry.state, entry.other, entry.parameter = noise.state, noise.other, noise.parameter
            entry.value = noise.value * (1 + (noise.state != noise.other))


@tiny
def note_reading(it: Filter, notes: Notes, channel: int, innovation: float, spread: float) -> None:
    if not len(notes.marks) or (channel == NONE and not spread):
        return
    place = notes.marks[0].readings
    reading, notes.marks[0].readings = notes.readings[0][place], place + 1
    reading.channel, reading.innovation, reading.spread = channel, innovation, spread
    for term in listed(it, TERMS):
        notes.vectors[0, 1 + 2 * place, term.state] += term.value
    joint.combine(notes.vectors[0, 2 + 2 * place], 0.0, it.work[GAIN], 1.0, it.core.rules.size)


@inner
def note_state(it: Filter, notes: Notes) -> None:
    copy_body(notes.marks[0].body, it.core.body)
    notes.marks[0].running = it.core.running
    joint.copy(notes.gaussians[0], it.gaussians[STATE], it.core.rules.size)


@tiny
def copy_body(target: Body, source: Body) -> None:
    target.frame.lat, target.frame.lon = source.frame.lat, source.frame.lon
    target.found[0], target.found[1] = source.found[0], source.found[1]
    for index in range(len(source.rotation)):
        target.rotation[index] = source.rotation[index]
