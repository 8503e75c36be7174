"""From the filters' joint error covariance to the weights, the stated errors and each sensor's share."""

import math

from sensorfuse.arrays import Matrix, Vector
from sensorfuse.compiled import inner
from sensorfuse.kalman.predict import transform
from sensorfuse.linear.filters.arrays import DIAGONAL, INTERSECTION, MATRIX, FusionWork, Plan, Sensing, Targets
from sensorfuse.linear.fusion.intersection import intersect
from sensorfuse.linear.fusion.weights import optimal_weights


@inner
def describe_single(covariance: Matrix, sensing: Sensing, targets: Targets, plan: Plan, work: FusionWork) -> None:
    """Fill in the plan's constants for one filter on all readings.

    With k the gain from the readings to an output, sensor i's share is kᵢ(Rk)ᵢ / kᵀRk. For sensors that see the same
    thing, that is its weight in their best average.
    """
    view, gain, constants, influence, edges = (
        targets.selection,
        plan.gain,
        plan.constants,
        work.influence,
        sensing.sensor_edges,
    )
    outputs = len(view)
    transform(view, covariance, targets.noise, work.half, work.errors)
    for output in range(outputs):
        constants[output] = math.sqrt(max(work.errors[output, output], 0.0))
        for reading in range(len(gain)):
            total = 0.0
            for state in range(view.shape[1]):
                total += view[output, state] * gain[reading, state]
            influence[reading] = total
        whole = 0.0
        for attempt in range(2):  # the second is for noiseless readings
            if not whole > 0.0:
                whole = _attribute(sensing, influence, attempt > 0, constants, output, outputs)
        for sensor in range(1, len(edges)):
            constants[sensor * outputs + output] = constants[sensor * outputs + output] / whole if whole else 0.0
    _keep_covariance(work.errors, targets.group_edges[1], constants[(2 * len(edges) - 1) * outputs :])


@inner
def _keep_covariance(errors: Matrix, size: int, entries: Vector) -> None:
    """The leading block, row by row, if the plan has room for it."""
    for index in range(len(entries)):
        row, column = index // size, index % size
        entries[index] = errors[max(row, column), min(row, column)]


@inner
def _attribute(sensing: Sensing, influence: Vector, alike: bool, constants: Vector, output: int, outputs: int) -> float:
    noise, reach, edges = sensing.noise, sensing.reach, sensing.sensor_edges
    whole = 0.0
    for sensor in range(len(edges) - 1):
        constants[(1 + sensor) * outputs + output] = 0.0
        for reading in range(edges[sensor], edges[sensor + 1]):
            part = influence[reading] ** 2 * (1.0 if alike else noise[reading, reading])
            owner = sensor
            for other in range(reading - 1, reading - 1 if alike else reach[reading] - 1, -1):
                while other < edges[owner]:
                    owner -= 1
                shared = influence[reading] * noise[reading, other] * influence[other]
                constants[(1 + owner) * outputs + output] += shared
                part += shared
                whole += shared
            constants[(1 + sensor) * outputs + output] += part
            whole += part
    return whole


@inner
def combine_locals(covariance: Matrix, rule: int, targets: Targets, plan: Plan, work: FusionWork) -> None:
    """Fill in the plan's weights and constants for one filter a sensor. A share is the diagonal of its weight."""
    errors, weights, constants, active, edges = (
        work.errors,
        plan.weights,
        plan.constants,
        plan.active,
        targets.group_edges,
    )
    outputs, filters = len(weights), len(active)
    transform(targets.selection, covariance, targets.noise, work.half, errors)
    weights.fill(0.0)
    covariances, size = constants[(1 + 2 * filters) * outputs :], edges[1]
    for group in range(len(edges) - 1):
        first, last = span = edges[group], edges[group + 1]
        if rule == INTERSECTION:
            intersect(errors, active, span, (work.blocks, work.shares, work.floor), weights)
            for output in range(first, last):
                constants[output] = math.sqrt(work.blocks[-1, output - first, output - first])
            if not group:
                _keep_covariance(work.blocks[-1], size, covariances)
            continue
        width = 1 if rule == DIAGONAL else last - first
        for start in range(first, last, width):
            optimal_weights(errors, active, (start, start + width), width if rule == MATRIX else 1, work.table, weights)
        for output in range(first, last):
            constants[output] = math.sqrt(max(_fused_covariance(errors, weights, output, output), 0.0))
        for index in range(0 if group else len(covariances)):
            row, column = index // size, index % size
            covariances[index] = _fused_covariance(errors, weights, max(row, column), min(row, column))
    for local in range(filters):
        for output in range(outputs):
            index = local * outputs + output
            constants[outputs + index] = weights[output, index]
            constants[(1 + filters) * outputs + index] = math.sqrt(max(errors[index, index], 0.0))


@inner
def _fused_covariance(errors: Matrix, weights: Matrix, row: int, column: int) -> float:
    total = 0.0
    for one in range(len(errors)):
        if weights[row, one] != 0.0:
            for other in range(len(errors)):
                total += weights[row, one] * errors[one, other] * weights[column, other]
    return total
