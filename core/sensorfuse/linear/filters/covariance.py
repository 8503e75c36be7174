"""The half of the Kalman filter that does not depend on the readings' values: gains and error covariances."""

import math

from sensorfuse.arrays import Mask, Matrix, Vector
from sensorfuse.compiled import inner
from sensorfuse.kalman.predict import move, transform
from sensorfuse.kalman.update import absorb
from sensorfuse.linear.dense import ZERO, leap
from sensorfuse.linear.filters.arrays import Belief, Dynamics, Fixed, GainWork, Sensing, Stretch
from sensorfuse.linear.fusion.measurement import compress, decorrelate

# A variance this many times the vague one is reset to it, before rounding eats the small variances beside it.
OUTGROWN = 100.0


@inner
def same_pattern_until(rows: Stretch, present: Mask, start: int) -> int:
    """The first row from `start` on that follows a gap or a jump, or has other readings than these."""
    readings, _, elapsed, restarts = rows
    for row in range(start, len(elapsed)):
        if elapsed[row] != 1.0 or restarts[row]:
            return row
        for reading in range(len(present)):
            if math.isnan(readings[row, reading]) == present[reading]:
                return row
    return len(elapsed)


@inner
def _sequential_gain(
    covariance: Matrix, readings: tuple[Matrix, Vector, Mask], span: tuple[int, int], gain: Matrix, spare: Matrix
) -> None:
    """K = PHᵀ(HPHᵀ + R)⁻¹ for independent readings, taken one at a time."""
    views, variances, present = readings
    for reading in range(span[0], span[1]):
        if not present[reading]:
            continue
        absorb(covariance, views[reading], variances[reading], gain[reading], spare)
        for earlier in range(span[0], reading):
            overlap = 0.0
            for state in range(len(covariance)):
                overlap += views[reading, state] * gain[earlier, state]
            for state in range(len(covariance)):
                gain[earlier, state] -= overlap * gain[reading, state]


@inner
def kalman_gain(
    covariance: Matrix, sensing: Sensing, present: Mask, local: int, fuse_first: bool, work: GainWork, gain: Matrix
) -> None:
    """One filter's rows of `gain`: from its readings as they are, or from their weighted fusion."""
    own, lower, basis, fused_gain, reach = work.own, work.lower, work.basis, work.fused_gain, sensing.reach
    states = len(own)
    first, last = span = sensing.filter_edges[local], sensing.filter_edges[local + 1]
    for row in range(states):
        for column in range(states):
            own[row, column] = covariance[local * states + row, local * states + column]
        for reading in range(first, last):
            gain[reading, row] = 0.0
    decorrelate(sensing.observation, sensing.noise, reach, present, span, (lower, work.views, work.variances))
    rank = compress(work.views, work.variances, present, span, basis, work.fused_views) if fuse_first else -1
    if rank < 0:
        _sequential_gain(own, (work.views, work.variances, present), span, gain, work.spare)
    else:
        fused = work.fused_views, work.unit_variances, work.everything
        _sequential_gain(own, fused, (ZERO, rank), fused_gain, work.spare)
        for reading in range(first, last):
            for row in range(rank):
                for state in range(states):
                    gain[reading, state] += basis[row, reading] * fused_gain[row, state]
    for reading in range(last - 1, first, -1):  # back from the decorrelated readings to the real ones
        if present[reading]:
            for earlier in range(max(first, reach[reading]), reading):
                for state in range(states):
                    gain[earlier, state] -= lower[reading, earlier] * gain[reading, state]


@inner
def impose_fixed_gain(
    covariance: Matrix, fixed: Fixed, span: tuple[int, int], present: Mask, local: int, gain: Matrix
) -> None:
    start = local * gain.shape[1]
    for reading in range(span[0], span[1]):
        if not present[reading]:
            return
    for state in range(fixed.gain.shape[1]):
        if not covariance[start + state, start + state] <= fixed.bounds[local, state]:
            return
    for reading in range(span[0], span[1]):
        for state in range(fixed.gain.shape[1]):
            gain[reading, state] = fixed.gain[reading, state]


@inner
def correct(covariance: Matrix, sensing: Sensing, present: Mask, gain: Matrix, seen: Matrix) -> None:
    """Pᵢⱼ = (I − KᵢHᵢ)Pᵢⱼ(I − KⱼHⱼ)ᵀ + KᵢRᵢⱼKⱼᵀ in place, which holds for any gains."""
    observation, noise, reach, edges = sensing.observation, sensing.noise, sensing.reach, sensing.filter_edges
    states, joint = gain.shape[1], len(covariance)
    for side in range(2):
        seen.fill(0.0)
        for local in range(len(edges) - 1):
            for reading in range(edges[local], edges[local + 1]):
                for state in range(states):
                    factor = observation[reading, state]
                    if present[reading] and factor != 0.0:
                        for column in range(joint):
                            seen[reading, column] += factor * covariance[local * states + state, column]
                owner = local
                for other in range(reading, reach[reading] - 1 if side else reading, -1):
                    while other < edges[owner]:
                        owner -= 1
                    for state in range(states):
                        seen[reading, owner * states + state] -= noise[reading, other] * gain[other, state]
                        if other != reading:
                            seen[other, local * states + state] -= noise[reading, other] * gain[reading, state]
        for local in range(len(edges) - 1):
            for reading in range(edges[local], edges[local + 1]):
                for state in range(states):
                    factor = gain[reading, state]
                    if factor != 0.0:
                        for column in range(joint):
                            covariance[local * states + state, column] -= factor * seen[reading, column]
        for row in range(joint):  # transposed after the first side, made symmetric after the second
            for column in range(row):
                below, above = covariance[row, column], covariance[column, row]
                covariance[row, column] = 0.5 * (below + above) if side else above
                covariance[column, row] = 0.5 * (below + above) if side else below


@inner
def forget(belief: Belief, vague: Vector, leading: int) -> bool:
    """Start afresh on the leading states, and on any whose variance has outgrown all use. True if there was one."""
    mean, covariance = belief
    found = False
    for local in range(mean.shape[0]):
        for state in range(mean.shape[1]):
            index = local * mean.shape[1] + state
            useful = covariance[index, index] <= OUTGROWN * vague[state] and math.isfinite(mean[local, state])
            if state < leading or not useful:
                for other in range(len(covariance)):
                    covariance[index, other] = covariance[other, index] = 0.0
                covariance[index, index] = vague[state]
                if not useful:
                    mean[local, state] = _borrowed(belief, state, vague[state])
                found = True
    return found


@inner
def _borrowed(belief: Belief, state: int, vague: float) -> float:
    """A value to start afresh from: another filter's, if one knows better, since even a vague prior pulls a little."""
    mean, covariance = belief
    for local in range(len(mean)):
        index = local * mean.shape[1] + state
        if covariance[index, index] < vague / OUTGROWN and math.isfinite(mean[local, state]):
            return float(mean[local, state])
    return 0.0


@inner
def skip(belief: Belief, dynamics: Dynamics, steps: float, powers: Matrix, half: Matrix) -> None:
    """Predict across steps that have no row, in time that grows with the logarithm of their number."""
    leap(dynamics.transition, dynamics.noise, steps, powers)
    advance(belief, powers[0], powers[1], half)


@inner
def advance(belief: Belief, transition: Matrix, noise: Matrix, half: Matrix) -> None:
    """x̂ = Φx̂ and P = ΦPΦᵀ + Q."""
    mean, covariance = belief
    transform(transition, covariance, noise, half, covariance)
    for local in range(mean.shape[0]):
        move(transition, mean[local], half[0])
