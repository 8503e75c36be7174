"""How far a slow sensor trails the signal.

With a time constant τ, a step of time dt takes the trail δ = (what it sees) − signal to κ × (δ − the signal's move),
where κ = τ / (τ + dt). The trail is a state of its own. Only its covariance with the signal is kept, not that with
other sensors' trails, so the cost stays linear in the sensors.
"""

from typing import NamedTuple

from sensorfuse.compiled import inner
from sensorfuse.records import Record
from sensorfuse.robust import window

_MISFIT = 0.1  # the share by which a real sensor's trail may differ from a first-order lag's
_WITNESS_MEMORY = 16.0  # readings
_FAR_NEARER = 2.0  # in squares: over so few readings, chance seldom gives this
_SMOOTHING = 2.0  # ticks over which even a quick sensor's view of the signal's speed is smoothed


class Trail(Record):
    """δ given the signal s is Gaussian, with the mean `behind` + `coupling` × (s − its estimate)."""

    lag: float  # the time constant in use
    unused: float  # or one that is not undone
    left: float  # the share of its trail that is left in the reported level
    behind: float
    coupling: float
    variance: float
    speed: float  # the signal's, as this sensor sees it
    rows: float
    steady: float  # its long-run mean, at which a lag cannot be told from an offset
    briskness: float  # and its variance
    from_estimate: float  # with no lag of its own: the recent mean square of its distance from the estimate
    from_peers: float  # and from its peers' mean, with their lags left in
    usually: float  # the long-run mean of that


class Move(NamedTuple):
    """The signal's step from the last row to this one."""

    elapsed: float
    tick: float  # the time between rows when they come quickly
    drift: float  # the prediction, less the last estimate
    before: float  # the last estimate's variance
    retained: float  # and its share in the prediction's: 0 across a jump


@inner
def foresee(trail: Trail, move: Move) -> tuple[float, float, float]:
    """The trail's mean if the prediction is right, the slope of a reading in the signal, and the trail's variance."""
    if not trail.lag:
        return 0.0, 1.0, 0.0
    kept = trail.lag / (trail.lag + move.elapsed)
    behind, carried = kept * (trail.behind - move.drift), kept * (trail.coupling + 1)
    variance = kept**2 * trail.variance + carried**2 * move.before * (1 - move.retained)
    misfit = _MISFIT * trail.lag * trail.speed  # not a share of the trail itself, which could then keep itself alive
    slope = move.elapsed / (trail.lag + move.elapsed) + carried * move.retained
    return behind, slope, variance + (1 - kept**2) * misfit**2


@inner
def speed_after(trail: Trail, move: Move, moved: float) -> float:
    smoothing = max(trail.lag, trail.unused) + _SMOOTHING * move.tick
    return (smoothing * trail.speed + move.drift + moved) / (smoothing + move.elapsed)


@inner
def follow(trail: Trail, move: Move, moved: float, memory: float) -> None:
    """Take the step, in which the estimate `moved` from the prediction."""
    behind, slope, trail.variance = foresee(trail, move)
    trail.behind, trail.coupling = behind + (slope - 1) * moved, slope - 1
    trail.rows += 1
    rate = 1 / window(trail.rows, memory)
    trail.steady += rate * (trail.speed - trail.steady)
    trail.briskness += rate * ((trail.speed - trail.steady) ** 2 - trail.briskness)
    trail.speed = speed_after(trail, move, moved)


@inner
def rest(trail: Trail) -> None:
    trail.behind = trail.speed = 0.0


@inner
def correct(trail: Trail, residual: float, noise: float) -> None:
    """Take in a reading's residual from the new estimate and trail."""
    gain = trail.variance / (trail.variance + noise)
    trail.behind += gain * residual
    trail.coupling -= gain * (1 + trail.coupling)
    trail.variance *= 1 - gain


@inner
def objects(trail: Trail, from_estimate: float, from_peers: float, memory: float) -> bool:
    """Whether a quick sensor has lately been far further from the estimate than from its peers, now or as a rule."""
    trail.from_estimate += (from_estimate**2 - trail.from_estimate) / _WITNESS_MEMORY
    trail.from_peers += (from_peers**2 - trail.from_peers) / _WITNESS_MEMORY
    trail.usually += (from_peers**2 - trail.usually) / window(trail.rows, memory)
    objected = trail.from_estimate > _FAR_NEARER * max(trail.from_peers, trail.usually)
    trail.from_estimate = trail.from_peers if objected else trail.from_estimate
    return objected


@inner
def retime(trail: Trail, lag: float, used: bool, left: float) -> None:
    trail.left = left
    trail.behind -= (lag * used - trail.lag) * trail.speed
    trail.lag, trail.unused = lag * used, lag * (not used)
