"""A row of the result: estimates, stds and weights, the same of the prediction, then the covariance."""

import math

from sensorfuse.arrays import Matrix, Vector
from sensorfuse.compiled import tiny
from sensorfuse.motion import earth, hearing
from sensorfuse.motion.earth import Frame
from sensorfuse.motion.hearing import Channel
from sensorfuse.motion.settings import FULL_CIRCLE, LEVELS, POSITION, Rules
from sensorfuse.motion.track import Track, knows
from sensorfuse.motion.tuning import Parameter, Tuning
from sensorfuse.records import Records

_SHOWN = 0.8  # of a stated std: a sensor that shows so much of it may show all


@tiny
def write_state(rules: Rules, frame: Frame, depth: Vector, mean: Vector, covariance: Matrix, cells: Vector) -> None:
    """The estimates and then their standard deviations, or NaN for what is not known."""
    states = LEVELS * rules.axes
    for level in range(LEVELS):
        for axis in range(rules.axes):
            state, known = level * rules.axes + axis, depth[axis] >= LEVELS - level
            cells[state] = mean[state] if known else math.nan
            cells[states + state] = math.sqrt(max(covariance[state, state], 0.0)) if known else math.nan
    if rules.geographic:
        lat, lon = earth.place(frame, mean[0], mean[1])
        cells[0], cells[1] = lat if depth[0] == LEVELS else math.nan, lon if depth[1] == LEVELS else math.nan
        for axis in range(2):
            cells[states + axis] /= earth.degree(lat, axis)
    for axis in range(rules.axes):
        cells[axis] = _on_scale(rules, axis, cells[axis])


@tiny
def _on_scale(rules: Rules, axis: int, value: float) -> float:
    if not rules.wrap[axis]:
        return value
    low = rules.low[axis] if rules.low[axis] > -math.inf else 0.0
    turned = (value - low) % rules.wrap[axis]
    return float(low + (0.0 if turned == rules.wrap[axis] else turned))


@tiny
def write_covariance(states: int, covariance: Matrix, stds: Vector, cells: Vector) -> None:
    """In the units of the standard deviations that were written, and with any widening of them."""
    for row in range(states):
        for column in range(row + 1):
            scale = math.sqrt(covariance[row, row]) * math.sqrt(covariance[column, column])
            correlation = covariance[row, column] / scale if scale > 0 and row != column else 1.0 * (row == column)
            cells[row * states + column] = cells[column * states + row] = correlation * stds[row] * stds[column]


@tiny
def write_weights(track: Track, channels: Records[Channel], learning: Tuning, cells: Vector) -> None:
    """By sensor and axis, its share of the error that sensors cause in the position; as 1/variance is in a mean."""
    axes = track.rules.axes
    for cell in range(len(cells)):
        cells[cell] = 0.0
    for axis in range(axes):
        total = 0.0
        for channel in channels:
            places = channel.places
            for place in (places.noise, places.scale, places.drift):
                if place and knows(track, axis, POSITION):
                    caused = max(learning.covariances[place, axis, axis], 0.0)
                    cells[channel.known.owner * axes + axis] += caused
                    total += caused
        for cell in range(axis, len(cells) if total > 0 else 0, axes):
            cells[cell] /= total


@tiny
def unseen(track: Track, channels: Records[Channel], parameters: Records[Parameter], axis: int) -> float:
    """The variance that a lone position sensor states and does not show. Receivers smooth their fixes, so it is most
    likely a slow error, which nothing tells from motion."""
    found = 0.0
    for channel in channels[: 0 if track.survey.redundant else len(channels)]:
        known, scale = channel.known, channel.places.scale
        learned = scale > 0 and channel.habit.place == scale and math.isnan(known.std_scale)
        if learned and channel.live and known.kind == POSITION and known.axis == axis and channel.habit.precision:
            missing = max(1 - math.sqrt(parameters[scale].value) / _SHOWN, 0.0)
            found = max(found, (missing / known.gain) ** 2 / channel.habit.precision)
    return found


@tiny
def stand_in(track: Track, channels: Records[Channel], cells: Vector, weights: Vector) -> None:
    """Until an axis is placed, the latest reading of it is the estimate, with the std that it states, if any."""
    rules = track.rules
    for axis in range(rules.axes):
        latest = -1
        for index in range(0 if knows(track, axis, POSITION) else len(channels)):
            channel = channels[index]
            own = channel.known.kind == POSITION and channel.known.axis == axis and not channel.known.biased
            if own and hearing.is_offered(channel):
                latest = index if latest < 0 or channel.rhythm.heard_at > channels[latest].rhythm.heard_at else latest
        if latest >= 0:
            channel, known = channels[latest], channels[latest].known
            weights[known.owner * rules.axes + axis] = 1.0
            value, std = channel.repeats.last, math.sqrt(known.noise) if math.isnan(channel.std) else channel.std
            unit = earth.degree(cells[0] if axis else value, axis) if rules.geographic and axis < 2 else 1.0
            value = (value - (known.offset / unit if known.offset else 0.0)) / known.gain
            cells[axis] = (
                earth.around(value, FULL_CIRCLE) if rules.geographic and axis == 1 else _on_scale(rules, axis, value)
            )
            cells[LEVELS * rules.axes + axis] = std / abs(known.gain) / unit
