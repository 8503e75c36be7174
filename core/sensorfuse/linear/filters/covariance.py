"""The half of the Kalman filter that does not depend on the readings' values: gains and error covariances."""

import math

from sensorfuse.arrays import Mask, Matrix, Vector
from sensorfuse.compiled import inner, tiny
from sensorfuse.kalman.diffuse import absorb_diffuse, add_directions, make_unknown, move_directions, rank, rebalance
from sensorfuse.kalman.predict import move, multiply, transform
from sensorfuse.linear.dense import ZERO, assign, leap
from sensorfuse.linear.filters.arrays import Belief, Dynamics, Fixed, GainWork, Sensing, Stretch
from sensorfuse.linear.fusion.measurement import compress, decorrelate
from sensorfuse.linear.stated import restate

# A variance this many times the vague one counts as infinite, before rounding eats the small variances beside it.
OUTGROWN = 100.0
SETTLED = 1e-12  # a covariance that changes by less than this share has reached its fixed point


@inner
def same_pattern_until(rows: Stretch, present: Mask, stds: Vector, start: int) -> int:
    """The first row from `start` on that follows a gap or a jump, or has other readings or stds than these."""
    readings, elapsed, restarts = rows.readings, rows.elapsed, rows.restarts
    for row in range(start, len(elapsed)):
        if elapsed[row] != 1.0 or restarts[row]:
            return row
        for reading in range(len(present)):
            if math.isnan(readings[row, reading]) == present[reading]:
                return row
        for reading in range(rows.stds.shape[1]):
            if rows.stds[row, reading] != stds[reading]:
                return row
    return len(elapsed)


@inner
def note_pattern(rows: Stretch, row: int, present: Mask, stds: Vector) -> None:
    for reading in range(len(present)):
        present[reading] = not math.isnan(rows.readings[row, reading])
    for reading in range(rows.stds.shape[1]):
        stds[reading] = rows.stds[row, reading]


@inner
def take_stds(sensing: Sensing, rows: Stretch, row: int) -> None:
    if len(rows.stds):
        restate(sensing.stated, sensing.reach, rows.stds[row], sensing.noise)


@inner
def _sequential_gain(
    errors: tuple[Matrix, Matrix],
    readings: tuple[Matrix, Vector, Mask],
    span: tuple[int, int],
    gain: Matrix,
    spare: Matrix,
) -> None:
    """K = PHᵀ(HPHᵀ + R)⁻¹ for independent readings, taken one at a time."""
    (covariance, directions), (views, variances, present) = errors, readings
    for reading in range(span[0], span[1]):
        if not present[reading]:
            continue
        absorb_diffuse(covariance, directions, views[reading], variances[reading], gain[reading], spare)
        for earlier in range(span[0], reading):
            overlap = 0.0
            for state in range(len(covariance)):
                overlap += views[reading, state] * gain[earlier, state]
            for state in range(len(covariance)):
                gain[earlier, state] -= overlap * gain[reading, state]


@inner
def kalman_gain(
    belief: Belief, sensing: Sensing, present: Mask, local: int, fuse_first: bool, work: GainWork, gain: Matrix
) -> None:
    """One filter's rows of `gain`: from its readings as they are, or from their weighted fusion.

    The directions that they reveal leave the belief. Its covariance is for `correct` to change.
    """
    own, lower, basis, fused_gain, reach = work.own, work.lower, work.basis, work.fused_gain, sensing.reach
    states, covariance, errors = len(own), belief.covariance, (own, belief.directions[local])
    first, last = span = sensing.filter_edges[local], sensing.filter_edges[local + 1]
    for row in range(states):
        for column in range(states):
            own[row, column] = covariance[local * states + row, local * states + column]
        for reading in range(first, last):
            gain[reading, row] = 0.0
    decorrelate(sensing.observation, sensing.noise, reach, present, span, (lower, work.views, work.variances))
    kept = compress(work.views, work.variances, present, span, basis, work.fused_views) if fuse_first else -1
    if kept < 0:
        _sequential_gain(errors, (work.views, work.variances, present), span, gain, work.spare)
    else:
        fused = work.fused_views, work.unit_variances, work.everything
        _sequential_gain(errors, fused, (ZERO, kept), fused_gain, work.spare)
        for reading in range(first, last):
            for row in range(kept):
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
def is_diffuse(belief: Belief) -> bool:
    unknown = 0
    for local in range(len(belief.mean)):
        unknown += rank(belief.directions[local])
    return unknown > 0


@tiny
def exceeds(belief: Belief, vague: Vector, share: float) -> bool:
    """Whether one filter has an unknown direction, an overflowed mean, or a variance over this share of `vague`."""
    large = rank(belief.directions[0]) > 0
    for state in range(len(vague)):
        large |= not (belief.covariance[state, state] <= share * vague[state] and math.isfinite(belief.mean[0, state]))
    return large


@inner
def stand_in(belief: Belief, covariance: Matrix, own: Matrix) -> None:
    """Add to a joint covariance the huge variances that stand for what each filter does not know."""
    states = len(own)
    for local in range(len(belief.mean)):
        own.fill(0.0)
        add_directions(belief.directions[local], own)
        for row in range(states):
            for column in range(states):
                covariance[local * states + row, local * states + column] += own[row, column]


@inner
def forget(belief: Belief, vague: Vector, leading: int) -> bool:
    """Start afresh on the leading states, and on any whose variance has outgrown all use. True if there was one."""
    mean, covariance, directions = belief
    found = False
    for local in range(mean.shape[0]):
        # One that is nearly as large must go too. It would make the other outgrow again before a reading could tell.
        most, unknown = OUTGROWN, rank(directions[local])
        for state in range(mean.shape[1]):
            if not _is_useful(belief, local, state, unknown, OUTGROWN * vague[state]):
                most = 1.0 / OUTGROWN
        for state in range(mean.shape[1] if leading or most < OUTGROWN else 0):
            index = local * mean.shape[1] + state
            useful = _is_useful(belief, local, state, mean.shape[1], most * vague[state])
            if state < leading or not useful:
                if not useful:
                    mean[local, state] = _borrowed(belief, state, vague[state])
                for other in range(len(covariance)):
                    covariance[index, other] = covariance[other, index] = 0.0
                make_unknown(directions[local], state, vague)
                found = True
        if unknown:
            rebalance(directions[local], vague, OUTGROWN)
    return found


@inner
def _is_useful(belief: Belief, local: int, state: int, unknown: int, most: float) -> bool:
    index, total = local * belief.mean.shape[1] + state, belief.mean[local, state]
    for direction in range(unknown):
        total += belief.directions[local, direction, state]
    return bool(belief.covariance[index, index] <= most) and math.isfinite(total)


@inner
def _borrowed(belief: Belief, state: int, vague: float) -> float:
    """A value to start afresh from: another filter's, if one knows better, since even a tiny weight pulls a little."""
    mean = belief.mean
    for local in range(len(mean)):
        known = _is_useful(belief, local, state, mean.shape[1], vague / OUTGROWN)
        for direction in range(mean.shape[1]):
            known &= belief.directions[local, direction, state] == 0.0
        if known:
            return float(mean[local, state])
    return 0.0


@inner
def skip(belief: Belief, dynamics: Dynamics, rows: Stretch, row: int, powers: Matrix, half: Matrix) -> None:
    """Predict across the steps without a row before this one, in time that grows with the logarithm of their number."""
    steps = rows.elapsed[row] - 1.0
    leap(dynamics.transition, dynamics.noise, steps, powers)
    advance(belief, powers[0], powers[1], half)
    if len(rows.held):
        _add_held_controls(belief.mean, dynamics, rows.held[row], steps, powers)


@inner
def _add_held_controls(mean: Matrix, dynamics: Dynamics, controls: Vector, steps: float, work: Matrix) -> None:
    """x̂ += Σ ΦʲBu over j < steps, by doubling."""
    power, squared, total, push, spare = work[0], work[1], work[2, 0], work[3, 0], work[4, 0]
    assign(power, dynamics.transition)
    for state in range(len(push)):
        total[state] = push[state] = 0.0
        for index in range(len(controls)):
            push[state] += dynamics.control[state, index] * controls[index]
    while steps > 0.0:
        if steps % 2.0 == 1.0:
            move(power, total, spare)
            for state in range(len(push)):
                total[state] += push[state]
        for state in range(len(push)):
            squared[0, state] = push[state]
        move(power, push, spare)
        for state in range(len(push)):
            push[state] += squared[0, state]
        multiply(power, power, squared)
        assign(power, squared)
        steps = steps // 2.0
    for local in range(len(mean)):
        for state in range(len(push)):
            mean[local, state] += total[state]


@inner
def advance(belief: Belief, transition: Matrix, noise: Matrix, half: Matrix) -> None:
    """x̂ = Φx̂ and P = ΦPΦᵀ + Q."""
    mean, covariance, directions = belief
    transform(transition, covariance, noise, half, covariance)
    for local in range(mean.shape[0]):
        move(transition, mean[local], half[0])
        move_directions(transition, directions[local], half[0])
