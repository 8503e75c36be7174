"""A row of the result: estimates, stds and weights, the same of the prediction, the covariance and the statuses."""

import math

from sensorfuse.arrays import Codes, Matrix, Vector
from sensorfuse.compiled import inner, tiny
from sensorfuse.models.extended import parts
from sensorfuse.models.extended.state import (
    ABSENT,
    IDLE,
    NONE,
    REFUSED,
    REJECTED,
    SHOWN,
    TERMS,
    Body,
    Channel,
    Estimate,
    Filter,
    listed,
)
from sensorfuse.sensors import chain
from sensorfuse.status import (
    DRIFTING,
    NOISY,
    OK,
    OUTLYING,
    ROW_DEGRADED,
    ROW_DISAGREEMENT,
    ROW_NO_DATA,
    ROW_OK,
    ROW_WARMING_UP,
    SILENT,
    STUCK,
    UNSEEN,
)

WARM_UP = 24  # readings of each locating channel
DISSENT = 3  # rejections in a row that are no mere spike
_SHIFTED = 50  # and those after which a steady fault is a drift
_OUTLYING_ABOVE, _OUTLYING_BELOW = 0.2, 0.08  # the recent share of rejected readings
_REACH = 0.3  # of the squared distance to a dissenter: the 95% band then reaches it


@inner
def write_state(it: Filter, place: int, body: Body, cells: Vector, covariances: Vector) -> None:
    """The estimates of a Gaussian and then their stds; and their covariance if there is room."""
    count, gaussian = it.core.rules.estimates, it.gaussians[place]
    it.core.counts[TERMS] = 0
    parts.show(it, place, body)
    terms, first = listed(it, TERMS), 0
    for index in range(count):
        cells[count + index] = 0.0
    for index in range(len(covariances)):
        covariances[index] = 0.0
    for index in range(len(terms)):
        one = terms[index]
        first = first if terms[first].other == one.other else index
        cells[count + one.other] += one.value**2 * gaussian[one.state, one.state]
        for two in terms[first:index]:
            cells[count + one.other] += 2 * one.value * two.value * gaussian[one.state, two.state]
        if one.state < it.core.rules.weighted:
            cells[count + one.other] += one.value**2 * (
                _REACH * it.estimates[one.state].parted + it.estimates[one.state].unseen
            )
        for two in terms[: len(terms) * (len(covariances) > 0)]:
            covariances[one.other * count + two.other] += one.value * two.value * gaussian[one.state, two.state]
    for index in range(count):
        estimate, variance = it.estimates[index], max(cells[count + index], 0.0)
        known = variance < estimate.hidden
        estimate.hidden = math.inf if known else estimate.hidden
        cells[index] = _on_scale(estimate, it.work[SHOWN, index]) if known else math.nan
        cells[count + index] = math.sqrt(variance) if known else math.nan
    for index in range(len(covariances)):
        row, column = index // count, index % count
        both = cells[count + row] * cells[count + column]
        covariances[index] = both if row == column or math.isnan(both) else covariances[index]


@tiny
def _on_scale(estimate: Estimate, value: float) -> float:
    if not estimate.wrap or estimate.low <= value < estimate.low + estimate.wrap:
        return value
    return estimate.low + (value - estimate.low) % estimate.wrap % estimate.wrap


@inner
def write_weights(it: Filter, estimates: Vector, cells: Vector) -> None:
    """By sensor and state, its share of the error that sensors cause. Until then, a direct reading stands in."""
    weighted, count = it.core.rules.weighted, it.core.rules.estimates
    for cell in range(len(cells)):
        cells[cell] = 0.0
    for state in range(weighted):
        total, latest = 0.0, NONE
        for index in range(len(it.channels)):
            channel = it.channels[index]
            total += it.caused[index, state]
            direct = channel.known.stands_for == state and channel.live
            if direct and (latest == NONE or channel.rhythm.heard_at > it.channels[latest].rhythm.heard_at):
                latest = index
        if not math.isnan(estimates[state]):
            for index in range(len(it.channels) * (total > 0)):
                cells[it.channels[index].known.owner * weighted + state] += it.caused[index, state] / total
        elif latest != NONE and it.channels[latest].rhythm.heard_at >= it.core.started_at:
            channel, known = it.channels[latest], it.channels[latest].known
            value = (channel.values.last - known.offset / channel.unit) / known.gain
            std = math.sqrt(known.noise) if math.isnan(channel.std) else channel.std
            estimates[state] = _on_scale(it.estimates[state], value)
            estimates[count + state], cells[known.owner * weighted + state] = std / abs(known.gain * channel.unit), 1.0


@tiny
def _status(channel: Channel) -> int:
    fault = channel.fault
    if channel.rhythm.silent:
        return SILENT
    if channel.values.frozen:
        return STUCK
    if fault.spell > _SHIFTED and chain.is_shift(fault):
        return DRIFTING
    return NOISY if channel.noisy else OUTLYING if channel.outlying else OK


@inner
def write_statuses(it: Filter, status: Codes, row: int) -> None:
    """A sensor has the worst status of its channels, but is silent only if all are."""
    core, heard, doubted, witnesses, dissenters, witness, dissenter = it.core, False, False, 0, 0, NONE, NONE
    for line in range(1, len(status)):
        status[line, row] = UNSEEN
    for channel in it.channels:
        known, fault = channel.known, channel.fault
        if not channel.rhythm.readings:
            continue
        if channel.role != ABSENT:
            troubled = fault.rate > (_OUTLYING_BELOW if channel.outlying else _OUTLYING_ABOVE)
            channel.outlying = troubled or channel.role == REFUSED or (fault.spell >= DISSENT and core.redundant)
        own, line = _status(channel), 1 + known.owner
        low, high = min(status[line, row], own), max(status[line, row], own)
        status[line, row] = OK if low == OK and high == SILENT else high
        if not known.excluded:
            heard |= channel.role >= IDLE
            lately = core.rows - channel.rhythm.heard_row < core.rules.memory
            doubted |= (
                channel.role == REFUSED or channel.role == REJECTED or (lately and (own != OK or fault.spell > 1))
            )
        if channel.live and known.locates:
            witnesses, witness = witnesses + (known.owner != witness), known.owner
            if fault.spell >= DISSENT:
                dissenters, dissenter = dissenters + (known.owner != dissenter), known.owner
    found = ROW_DEGRADED if doubted else ROW_OK
    if core.undetermined or not core.running:
        found = ROW_DEGRADED if core.tries > 3 or (core.running and core.rows > WARM_UP) else ROW_WARMING_UP
    elif core.rounds < (WARM_UP if core.rules.guard else 1):
        found = ROW_WARMING_UP
    if witnesses > 1 and 2 * dissenters >= witnesses:
        found = ROW_DISAGREEMENT
    for estimate in it.estimates:
        estimate.parted *= dissenters > 0 and 2 * dissenters >= witnesses
    status[0, row] = found if heard else ROW_NO_DATA


@tiny
def write_column(table: Matrix, row: int, cells: Vector) -> None:
    for line in range(len(table)):
        table[line, row] = cells[line]
