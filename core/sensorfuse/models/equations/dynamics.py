"""How the states move, by an exponential Rosenbrock method (Hochbruck, Ostermann and Schweitzer, 2009).

Each step solves the linearised rates exactly, by scaling and squaring, so a linear model takes one step over any gap,
however stiff it is. What the rates do beyond that line corrects the step, and sets its length.
"""

import math

from sensorfuse.arrays import Matrix, Vector
from sensorfuse.compiled import inner, tiny
from sensorfuse.kalman.joint import MEAN
from sensorfuse.models.equations.program import evaluate
from sensorfuse.models.extended.state import MOVES, NOISE, NONE, OWN, SHOWN, STATE, TERMS, Channel, Filter, disturb, put

# The scratch matrices. After them come the noises' Q: for each that of the step, and that of all steps so far.
SLOPES, STEP, WHOLE, TERM, PRODUCT, VECTORS, NOISES = range(7)
RATES, CHANGE, POINT, SPARE = range(4)  # the rows of `VECTORS`
MOST_STEPS = 256  # over one gap; the last takes whatever is left
_SMALL = 0.25  # the norm of A h, up to which the series is summed
_MOST_HALVINGS = 80
_TOLERANCE, _FINEST = 1e-3, 1e-9  # of a step's correction: as a share of its change, and of the state
_YOUTH = 10.0  # readings


@inner
def move(it: Filter, place: int, span: float) -> None:
    rules, mean, scratch = it.core.rules, it.gaussians[place, MEAN], it.scratch
    own, whole = rules.own, scratch[WHOLE]
    if rules.moving:
        _integrate(it, mean, span)
    for state in range(own):
        for other in range(own):
            if (whole[state, other] if rules.moving else state == other) != 0:
                put(it, MOVES, state, other, whole[state, other] if rules.moving else 1.0)
    for noise in range(rules.weighted):
        density, caused = it.parameters[noise].variance.value, scratch[NOISES + 2 * noise + 1]
        for state in range(rules.weighted * (density > 0)):
            for other in range(state + 1):
                value = caused[state, other] if rules.moving else span * (state == other == noise)
                if value:
                    disturb(it, NOISE, (state, other), noise, density * value)
    for state in range(rules.weighted, own - rules.controls):
        # A constant's first lessons were linearised far from the truth, so they fade.
        left, prior = it.gaussians[place, state, state], it.parameters[state].pinned
        rate = 1 / (it.core.rounds + _YOUTH) if it.core.rounds < rules.memory else 1 / (_YOUTH * rules.memory)
        disturb(
            it, NOISE, (state, state), NONE, rate * left * max(1 - left / prior, 0.0) * min(span / it.core.pace, 1.0)
        )


@inner
def _integrate(it: Filter, mean: Vector, span: float) -> None:
    """A step in which a formula has no value leaves the states where they are."""
    own, count, scratch = it.core.rules.own, it.core.rules.weighted, it.scratch
    change, left, length = scratch[VECTORS, CHANGE], span, span
    _identity(scratch[WHOLE], own, 1.0)
    for noise in range(count):
        _identity(scratch[NOISES + 2 * noise + 1], own * (it.parameters[noise].variance.value > 0), 0.0)
    for attempt in range(MOST_STEPS):
        last = attempt == MOST_STEPS - 1
        length = left if last else min(length, left)
        _linearise(it, mean)
        _solve(it, length)
        error = _correct(it, mean, length)
        if error <= 1 or last:
            if not math.isfinite(error):
                _identity(scratch[SLOPES], own, 0.0)
                scratch[VECTORS, RATES, :own] = 0.0
                _solve(it, length)
            for state in range(count):
                mean[state] += change[state]
            _multiply(scratch[STEP], scratch[WHOLE], scratch[PRODUCT], own)
            for noise in range(count):
                if it.parameters[noise].variance.value:
                    _carry(scratch, scratch[NOISES + 2 * noise + 1], scratch[NOISES + 2 * noise], count)
            left -= length
            if left <= 0:
                return
        length *= min(max(0.9 / math.sqrt(error), 0.1), 4.0) if error < math.inf else 0.1


@inner
def _linearise(it: Filter, mean: Vector) -> None:
    """A rate without a value, as under a root of less than 0, counts as 0; and so does an infinite slope."""
    own, slopes, rates = it.core.rules.own, it.scratch[SLOPES], it.scratch[VECTORS, RATES]
    _identity(slopes, own, 0.0)
    for state in range(own):
        rates[state] = _rate(it, state, mean, slopes[state]) if state < it.core.rules.weighted else 0.0
        for other in range(own):
            slopes[state, other] = slopes[state, other] if math.isfinite(slopes[state, other]) else 0.0


@tiny
def _rate(it: Filter, state: int, point: Vector, gradient: Vector) -> float:
    formula = it.estimates[state].rate
    rate = evaluate(it.program, formula.first, formula.end, point, gradient) if formula.end else 0.0
    return rate if math.isfinite(rate) else 0.0


@inner
def _solve(it: Filter, length: float) -> None:
    """Φ = exp(A h), the change ∫Φ f, and each noise's ∫Φ e eᵀ Φᵀ; by Simpson's rule for the shortest piece."""
    own, count, scratch, norm = it.core.rules.own, it.core.rules.weighted, it.scratch, 0.0
    step, term, rates, change = scratch[STEP], scratch[TERM], scratch[VECTORS, RATES], scratch[VECTORS, CHANGE]
    for state in range(count):
        for other in range(count):
            norm += abs(scratch[SLOPES, state, other]) * length
    halvings = 1 + (min(math.ceil(math.log2(norm / _SMALL)), _MOST_HALVINGS) if norm > _SMALL else 0)
    piece, size = length * 0.5**halvings, 1.0
    _identity(step, own, 1.0)
    _identity(term, own, 1.0)
    for state in range(own):
        change[state] = 0.0
    for order in range(1, 14):
        for state in range(count):
            for other in range(count):
                change[state] += term[state, other] * rates[other] * piece / order
        if size < 1e-13:
            break
        _multiply(scratch[SLOPES], term, scratch[PRODUCT], own)
        size = min(norm * 0.5**halvings, _SMALL) * size / max(order - 1, 1) if order > 1 else 1.0
        for state in range(own):
            for other in range(own):
                term[state, other] *= piece / order
                step[state, other] += term[state, other]
    for halving in range(halvings):
        for noise in range(count):
            if it.parameters[noise].variance.value:
                _double_noise(scratch, noise, count, piece, halving == 0)
        spare = scratch[VECTORS, SPARE]
        for state in range(count):
            spare[state] = change[state]
        for state in range(count):
            for other in range(count):
                change[state] += step[state, other] * spare[other]
        _multiply(step, step, scratch[PRODUCT], own)


@inner
def _double_noise(scratch: Matrix, noise: int, count: int, piece: float, first: bool) -> None:
    caused, step, ahead = scratch[NOISES + 2 * noise], scratch[STEP], scratch[VECTORS, SPARE]
    if not first:
        _carry(scratch, caused, caused, count)
        return
    for state in range(count):
        ahead[state] = 0.0
        for other in range(count):
            ahead[state] += step[state, other] * step[other, noise]
    for state in range(count):
        for other in range(count):
            middle = 4 * step[state, noise] * step[other, noise]
            caused[state, other] = piece / 3 * ((state == other == noise) + middle + ahead[state] * ahead[other])


@inner
def _correct(it: Filter, mean: Vector, length: float) -> float:
    """Add the third-order term to the change. Returns its size, in tolerances."""
    own, vectors, slopes, error = it.core.rules.own, it.scratch[VECTORS], it.scratch[SLOPES], 0.0
    change, point, beyond = vectors[CHANGE], vectors[POINT], vectors[SPARE]
    for state in range(own):
        point[state] = mean[state] + change[state]
    for state in range(it.core.rules.weighted):
        beyond[state] = _rate(it, state, point, it.work[OWN]) - vectors[RATES, state]
        for other in range(own):
            beyond[state] -= slopes[state, other] * change[other]
    for state in range(it.core.rules.weighted):
        correction = beyond[state] / (3 / length + abs(slopes[state, state]))
        doubt = math.sqrt(abs(it.gaussians[STATE, state, state]))
        tolerance = _TOLERANCE * (abs(change[state]) + _TOLERANCE * doubt) + _FINEST * abs(mean[state]) + 1e-300
        change[state] += correction
        error = max(error, abs(correction) / tolerance) if math.isfinite(change[state]) else math.inf
    return error


@tiny
def _identity(matrix: Matrix, size: int, value: float) -> None:
    for row in range(size):
        for column in range(size):
            matrix[row, column] = value * (row == column)


@inner
def _multiply(left: Matrix, right: Matrix, product: Matrix, size: int) -> None:
    """right ← left × right."""
    _identity(product, size, 0.0)
    for row in range(size):
        for middle in range(size):
            for column in range(size * (left[row, middle] != 0)):
                product[row, column] += left[row, middle] * right[middle, column]
    for row in range(size):
        for column in range(size):
            right[row, column] = product[row, column]


@inner
def _carry(scratch: Matrix, noise: Matrix, added: Matrix, size: int) -> None:
    """noise ← Φ noise Φᵀ + added, with the step's Φ."""
    step, half = scratch[STEP], scratch[PRODUCT]
    for row in range(size):
        for column in range(size):
            half[row, column] = 0.0
            for middle in range(size):
                half[row, column] += step[row, middle] * noise[middle, column]
    for row in range(size):
        for column in range(size):
            total = added[row, column]
            for middle in range(size):
                total += half[row, middle] * step[column, middle]
            noise[row, column] = total


@inner
def _list(it: Filter, place: int, formula: tuple[int, int], estimate: int) -> float:
    gradient = it.scratch[VECTORS, SPARE]
    for state in range(it.core.rules.own):
        gradient[state] = 0.0
    value = evaluate(it.program, formula[0], formula[1], it.gaussians[place, MEAN], gradient)
    for state in range(it.core.rules.own - it.core.rules.controls):
        if gradient[state]:
            put(it, TERMS, state, estimate, gradient[state])
    return value


@tiny
def see(it: Filter, place: int, channel: Channel) -> tuple[float, float, float]:
    return channel.values.last, _list(it, place, (channel.known.kind, channel.known.axis), 0), 0.0


@inner
def show(it: Filter, place: int) -> None:
    for index in range(len(it.estimates)):
        value = _list(it, place, (it.estimates[index].formula.first, it.estimates[index].formula.end), index)
        it.work[SHOWN, index] = value if math.isfinite(value) else math.nan
