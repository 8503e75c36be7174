"""How the states start from the sensors' latest readings, and which of them the sensors can see at all."""

import math

import numpy as np

from sensorfuse.arrays import Indices, Mask, Matrix, Vector
from sensorfuse.models.equations.system import System
from sensorfuse.models.extended import hear, joining
from sensorfuse.models.extended.memory import Memory, wake
from sensorfuse.models.extended.model import Start
from sensorfuse.models.extended.state import NONE, Channel
from sensorfuse.robust import TINY
from sensorfuse.sensors import chain
from sensorfuse.spec import EquationsModel

_DIFFUSE = 1e4  # times the variance that a reading gives
_GAIN = 0.2  # the prior standard deviation of a gain that is learned
_BRIDGED = 40  # readings for which the model and the other sensors are believed against one that has leapt
_ITERATIONS, _HALVINGS = 40, 40
_FITS = 9.0  # χ² for each reading, up to which no other start is tried
_ROUNDING = 1e-7
_PATIENCE = 2  # attempts to start, after which it waits no longer for all sensors


def unseen(system: System, model: EquationsModel, channels: list[Channel], point: Vector) -> Mask:
    """By named state, whether some change of it leaves all readings the same, now and later (Kalman's rank test).

    The constants are taken as known, and the test is made at a few points nearby, since any one may be special.
    """
    count, views, random = len(model.states), [np.zeros((0, len(model.states)))], np.random.default_rng(0)
    for _ in range(3):
        nearby = point * random.uniform(0.8, 1.2, len(point)) + random.uniform(0.1, 1, len(point)) * (point == 0)
        views += [it[:, :count] for it in _views(system, model, channels, nearby, 1.0)]
    seen = np.vstack(views)
    for axis in (1, 0, 1):
        seen = seen / (np.abs(seen).max(axis=axis, keepdims=True, initial=0) + TINY)
    return np.diag(np.eye(count) - np.linalg.pinv(seen, _ROUNDING) @ seen) > 1e-4


def _views(system: System, model: EquationsModel, channels: list[Channel], point: Vector, span: float) -> list[Matrix]:
    """H, H A span, H (A span)², and so on."""
    rates = [system.rates.get(name, (0, 0)) for name in system.variables]
    view = system.linearise([(it.known.kind, it.known.axis) for it in channels], point)[1]
    views, slopes = (
        [np.nan_to_num(view, posinf=0, neginf=0)],
        np.nan_to_num(system.linearise(rates, point)[1], posinf=0, neginf=0),
    )
    for _ in range(len(model.states) - 1):
        views.append(np.nan_to_num(views[-1] @ slopes * span, posinf=0, neginf=0))
    return views


class Starter:
    def __init__(self, memory: Memory, system: System, model: EquationsModel, time: float) -> None:
        self._memory, self._system, self._model, self._time = memory, system, model, time
        self._core, self._channels, self._count = memory.core, memory.channels, len(model.states)
        self._point = memory.mean[: len(system.variables)].copy()
        self._initials = [it.initial for it in model.states.values()]

    def attend(self, given: Start | None) -> Start | None:
        memory, core, count = self._memory, self._core, self._count
        live = [it for it in self._channels if it.live or (given and it.judged)]
        core.checked, core.redundant = (
            len(live) > count,
            len(live) > count or (len(live) > 1 and bool(self._system.rates)),
        )
        was = np.full(count, np.nan)
        for channel in live:
            if channel.known.offset_state != NONE and joining.is_astray(channel) and chain.is_shift(channel.fault):
                joining.recalibrate(memory, channel)
        if core.running and (since := self._lost_since(live)) is not None:
            was = self._point[:count].copy()
            joining.let_go(memory, since)
        running, fresh = (
            core.running,
            live if given else [it for it in live if joining.is_fresh(memory, it, self._time)],
        )
        if not running and fresh and (given or len(fresh) == len(live) or core.tries >= _PATIENCE):
            self._begin(given)
        if core.running and (new := [it for it in fresh if not it.joined]):
            self._wake(fresh, given)
            for channel in new:
                joining.join(memory, channel, self._time)
                spread = 10 * math.sqrt(channel.values.last**2 + hear.white(channel))
                joining.calibrate(memory, channel, 0.0, spread, _GAIN)
        if core.running:
            self._show_derived()
            hidden = unseen(
                self._system, self._model, [it for it in live if it.joined], memory.mean[: len(self._point)]
            )
            core.undetermined = int(hidden.any())
        if running or not core.running:
            return None
        point = memory.mean[: len(self._point)].copy()
        return Start(core.started_at, core.time, point, np.diag(memory.covariance)[:count].copy(), point[:count] - was)

    def _lost_since(self, live: list[Channel]) -> float | None:
        values, slopes = self._system.linearise(
            [(it.known.kind, it.known.axis) for it in live if it.joined], self._point
        )
        if not np.isfinite(values).all() or not np.isfinite(slopes).all():
            return self._core.time
        astray = [it for it in live if joining.is_astray(it)]
        bridged = self._core.redundant and all(hear.is_sudden(it) and it.fault.spell < _BRIDGED for it in astray)
        sound = [it for it in live if it.fault.spell <= 1]
        outvoted = len(sound) > max(self._count - 1, len(astray)) and self._core.checked
        if not astray or bridged or (outvoted and not unseen(self._system, self._model, sound, self._point).any()):
            return None
        return min(it.doubted_at for it in astray)

    def _begin(self, given: Start | None) -> None:
        """The constants keep what they had come to, with their first doubt."""
        memory, system, count = self._memory, self._system, self._count
        known = np.isfinite(self._point) & (self._point != 0)
        firsts = [
            *(it or 0.0 for it in self._initials),
            *(0.0 if name in system.logarithmic else it for name, it in system.unknown.items()),
        ]
        self._point[: len(firsts)] = np.where(known[: len(firsts)], self._point[: len(firsts)], firsts)
        self._point[:count] = given.point[:count] if given else self._point[:count]
        for state, value in enumerate(self._point):
            memory.set_state(state, value, memory.parameters[state].pinned if count <= state < len(firsts) else 0.0)
        self._core.running = True

    def _wake(self, fresh: list[Channel], given: Start | None) -> None:
        """Open the states that these sensors are the first to see."""
        memory, count, estimates = self._memory, self._count, self._memory.estimates
        asleep = memory.records["estimates"]["hidden"][:count] == 0
        point = memory.mean[: len(self._point)].copy()
        point = point if given else self._fit(fresh, point, np.flatnonzero(asleep))
        pace = (
            min(joining.interval(it, self._time) for it in fresh if it.values.count) if not given else self._core.pace
        )
        stds = np.array([math.sqrt(hear.white(it)) / abs(it.known.gain) for it in fresh])
        sharpest = np.max(
            [np.abs(it[:, :count]) / stds[:, None] for it in _views(self._system, self._model, fresh, point, pace)],
            axis=(0, 1),
        )
        for state, (own, initial) in enumerate(zip(self._model.states.values(), self._initials, strict=True)):
            variance = given.variances[state] / _DIFFUSE if given else sharpest[state] ** -2 if sharpest[state] else 0.0
            if asleep[state] and 0 < variance < math.inf:
                # A first guess may be far off, as may a state that only the later readings will show.
                spread = max(_DIFFUSE * variance, point[state] ** 2 * (not given))
                memory.set_state(state, point[state], spread)
                estimates[state].hidden = spread / 10 if initial is None else math.inf
                if own.noise == "learn" or not (own.rate or own.noise is not None):
                    wake(memory.parameters[state], variance / pace * (1.0 if not own.rate else 0.01))

    def _show_derived(self) -> None:
        memory, count, point = self._memory, self._count, self._memory.mean[: len(self._point)]
        for estimate in memory.estimates[count:]:
            used = (
                self._system.linearise([(estimate.formula.first, estimate.formula.end)], point + 0.5)[1][0, :count] != 0
            )
            estimate.hidden = math.inf if memory.records["estimates"]["hidden"][:count][used].all() else 0.0

    def _fit(self, fresh: list[Channel], point: Vector, free: Indices) -> Vector:
        """Gauss-Newton with step halving, from the point; or from the first guesses, if that fits badly."""
        formulas = [(it.known.kind, it.known.axis) for it in fresh]
        readings = np.array([(it.values.last - it.known.offset) / it.known.gain for it in fresh])
        weights = np.array([abs(it.known.gain) / math.sqrt(hear.white(it)) for it in fresh])

        def judge(at: Vector) -> tuple[float, Vector, Matrix]:
            values, slopes = self._system.linearise(formulas, at)
            misfit, slopes = weights * (readings - values), weights[:, None] * slopes[:, free]
            return (
                float(misfit @ misfit) if np.isfinite([misfit.sum(), slopes.sum()]).all() else math.inf,
                misfit,
                slopes,
            )

        def descend(guess: Vector) -> tuple[float, Vector]:
            at = point.copy()
            at[free] = guess
            cost, misfit, slopes = judge(at)
            for _ in range(_ITERATIONS if cost < math.inf and len(free) else 0):
                units = np.linalg.norm(slopes, axis=0) + TINY
                step = np.zeros(len(at))
                step[free] = np.linalg.lstsq(slopes / units, misfit, rcond=_ROUNDING)[0] / units
                trials = ((judge(at + step * 0.5**it), at + step * 0.5**it) for it in range(_HALVINGS))
                if not (better := next((it for it in trials if it[0][0] < cost * (1 - 1e-6)), None)):
                    break
                (cost, misfit, slopes), at = better
            return cost, at

        firsts, best = np.array([it or 0.0 for it in self._initials])[free], descend(point[free])
        for guess in (firsts, np.where(firsts, firsts, 1.0), np.where(firsts, firsts, 0.5), firsts - 1):
            if best[0] > _FITS * len(fresh) and (other := descend(guess))[0] < best[0] / 2:
                best = other
        return best[1]
