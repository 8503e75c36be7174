"""The figures of the US EPA's performance testing protocols for air sensors, summed up in bounded memory."""

import math
from typing import Any, NamedTuple

import numpy as np

from sensorfuse.arrays import Matrix, Vector

_LEAST_FOR_LINE = 3  # pairs: a line goes through any two


class Scale(NamedTuple):
    """A channel's differences and means, which for an angle are taken on the circle."""

    wrap: float | None

    def apart(self, values: Any, others: Any) -> Vector:
        wrap = self.wrap
        return np.asarray((values - others + wrap / 2) % wrap - wrap / 2 if wrap else values - others)

    def terms(self, values: Any) -> Any:
        """What is summed for a mean: the values or their unit vectors, and 0 for a missing one."""
        known = np.nan_to_num(values)
        return np.exp(2j * np.pi * known / self.wrap) * np.isfinite(values) if self.wrap else known

    def mean(self, sums: Any, counts: Any) -> Vector:
        means = np.angle(sums) * self.wrap / (2 * np.pi) % self.wrap if self.wrap else sums / np.maximum(counts, 1)
        return np.where(counts > 0, means, np.nan)

    def row_means(self, table: Matrix) -> Vector:
        return self.mean(self.terms(table).sum(axis=1), np.isfinite(table).sum(axis=1))


class Regression(NamedTuple):
    slope: float | None = None
    intercept: float | None = None
    r_squared: float | None = None


class Agreement:
    """Of values y with the reference's x."""

    def __init__(self) -> None:
        self.count, self._squares = 0, 0.0
        # Sums are taken about the first pair, so that a large level does not cancel a small variance.
        self._origin, self._sums, self._products = np.zeros(2), np.zeros(2), np.zeros((2, 2))

    def add(self, truth: Vector, errors: Vector) -> None:
        """Rows whose error is NaN are left out."""
        known = np.isfinite(errors)
        pairs = np.column_stack([truth, truth + errors])[known]
        if len(pairs) and not self.count:
            self._origin = pairs[0].copy()
        pairs -= self._origin
        self.count += len(pairs)
        self._squares += float(errors[known] @ errors[known])
        self._sums += pairs.sum(axis=0)
        self._products += pairs.T @ pairs

    @property
    def rms(self) -> float | None:
        """RMSE = √(Σ(y − x)² / N)."""
        return math.sqrt(self._squares / self.count) if self.count else None

    @property
    def line(self) -> Regression:
        """y = slope × x + intercept, by ordinary least squares. It needs x to vary, and R² needs y to."""
        if self.count < _LEAST_FOR_LINE:
            return Regression()
        means = self._sums / self.count
        (xx, xy), (_, yy) = (self._products / self.count - np.outer(means, means)).tolist()
        x, y = (self._origin + means).tolist()
        rounding = (1e-12 * max(abs(x), abs(y))) ** 2
        if xx <= rounding:
            return Regression()
        if yy <= rounding:
            return Regression(0.0, y)
        return Regression(xy / xx, y - xy / xx * x, xy / xx * xy / yy)


class Precision:
    """The spread among M sensors, over the N rows in which all have a value."""

    def __init__(self, sensors: list[int], scale: Scale) -> None:
        self.sensors, self._scale = sensors, scale
        self.count, self._sum, self._squares = 0, 0.0, 0.0

    def add(self, table: Matrix) -> None:
        """It has a column for each of `sensors`."""
        full = table[np.isfinite(table).all(axis=1)]
        self.count += len(full)
        self._sum += float(full.sum())
        self._squares += float(np.sum(self._scale.apart(full, self._scale.row_means(full)[:, None]) ** 2))

    @property
    def sd(self) -> float | None:
        """SD = √(ΣΣ(value − its row's mean)² / (N × M − 1))."""
        values = self.count * len(self.sensors)
        return math.sqrt(self._squares / (values - 1)) if values > self.count else None

    @property
    def cv(self) -> float | None:
        """CV = SD / the mean of all values. An angle has none, nor has a mean that is not positive."""
        if self.sd is None or self._sum <= 0 or self._scale.wrap:
            return None
        return self.sd * self.count * len(self.sensors) / self._sum


class Score:
    """Of one sensor, or of the fusion."""

    def __init__(self, scale: Scale) -> None:
        self._scale = scale
        self.before, self.after = Agreement(), Agreement()
        self.matched = Agreement()
        """`after` on the rows of `before`, of which the fusion may have fewer."""

    def add(self, truth: Vector, before: Vector, after: Vector) -> None:
        before, after = self._scale.apart(before, truth), self._scale.apart(after, truth)
        self.before.add(truth, np.where(np.isfinite(after), before, np.nan))
        self.after.add(truth, after)
        self.matched.add(truth, np.where(np.isfinite(before), after, np.nan))


class Figures:
    """All of one channel. Sensors are known by their places among the channel's."""

    def __init__(self, sensors: int, alike: list[int], working: list[int], scale: Scale) -> None:
        self.sensors = [Score(scale) for _ in range(sensors)]
        self.fused = Score(scale)
        self.before, self.after = Precision(alike, scale), Precision(working, scale)
