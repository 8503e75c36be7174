"""Random everyday installations: any signal, with any sensors, reporting in any way.

No data can tell which of several miscalibrated sensors is right. So the truth is the mean or the median of what they
would read without noise, lag or fault, or a fixed blend of the two: whichever an estimate comes nearest. With a
reference, it is what that would read.
"""

from dataclasses import dataclass

import numpy as np

from tests.auto.signals import SIGNALS, TICKS, lagged

SCORED_FROM = 1500
FLAWS = ("offsets", "gains", "proportional noise", "coarse", "lag")
REPORTING = ("together", "in turn", "unequal rates", "on change")
FAULTS = ("dead", "stuck", "spikes", "clipped")
REFERENCES = ("no reference", "reference stays", "reference leaves")  # it is the first sensor


@dataclass(frozen=True)
class Installation:
    traits: tuple[str, ...]
    time: np.ndarray
    clean: np.ndarray  # ticks × sensors, without noise, lag or fault
    sent: np.ndarray  # ticks × sensors, NaN where a sensor sent nothing
    healthy: np.ndarray  # by sensor

    @property
    def spec(self):
        return {} if "no reference" in self.traits else {"sensors": {"s0": {"reference": True}}}

    def error(self, estimate):
        """The absolute error at each scored tick."""
        mean, median = self.clean.mean(axis=1), np.median(self.clean, axis=1)
        errors = np.abs(estimate - mean - np.linspace(0, 1, 41)[:, None] * (median - mean))[:, SCORED_FROM:]
        return errors[errors.mean(axis=1).argmin()]

    def plain_error(self):
        """The least mean error among the mean and the median of the last values, and a reference's last value."""
        last = held(self.sent)[:, int("reference leaves" in self.traits) :]
        last[:SCORED_FROM] = 0
        plain = [last.mean(axis=1), np.median(last, axis=1), *[last[:, 0]] * ("reference stays" in self.traits)]
        return min(float(self.error(estimate).mean()) for estimate in plain)


def held(values):
    """Each value until the next in its column, as a display shows it."""
    ticks = np.indices(values.shape)[0]
    return np.take_along_axis(values, np.maximum.accumulate(np.where(np.isnan(values), 0, ticks)), axis=0)


def on_change(values, band, heartbeat=np.inf):
    sent, last, when = np.full(len(values), np.nan), np.inf, 0
    for tick, value in enumerate(values.tolist()):
        if abs(value - last) >= band or tick - when >= heartbeat:
            sent[tick], last, when = value, value, tick
    return sent


def installation(rng, signals=SIGNALS):
    signal, reporting = str(rng.choice(list(signals))), str(rng.choice(REPORTING))
    count = int(rng.choice([1, 2, 3, 3, 5]))
    flaws = [flaw for flaw in FLAWS if rng.random() < 0.3 and (count > 1 or flaw in ("proportional noise", "coarse"))]
    fault = str(rng.choice(FAULTS)) if count > 2 and rng.random() < 0.5 else "no fault"
    reference = str(rng.choice(REFERENCES, p=[0.8, 0.1, 0.1])) if count > 1 else REFERENCES[0]
    trusted = reference != REFERENCES[0]
    noise = 10 ** rng.uniform(-2.7, -1.4) * 3 ** rng.uniform(-0.5, 0.5, count)
    clean, values = _measure(rng, signals[signal](rng), noise, flaws, trusted)
    healthy = np.ones(count, bool)
    if fault != "no fault" and (reference != "reference leaves" or count > 3):
        healthy[broken := rng.integers(trusted, count)] = False
        _spoil(rng, values[:, broken], fault)
    sent = _report(rng, values, noise, reporting)
    if reference == "reference leaves":
        sent[SCORED_FROM:, 0] = np.nan
    scale, time = 10 ** rng.uniform(-2, 4), 1.6e9 + rng.choice([1, 10, 60]) * np.arange(TICKS)
    traits = (signal, f"{count} sensors", reporting, "no fault" if healthy.all() else fault, reference, *flaws)
    return Installation(traits, time, scale * (clean[:, :1] if trusted else clean), scale * sent, healthy)


def _measure(rng, truth, noise, flaws, trusted):
    def miscalibration(size):
        draws = rng.uniform(-size, size, len(noise))
        return draws - (draws[0] if trusted else draws.mean())

    seen = np.tile(truth[:, None], len(noise))
    if "lag" in flaws:
        for sensor in range(1, len(noise)):
            seen[:, sensor] = lagged(truth, rng.uniform(1, 12))
    gain = 1 + miscalibration(rng.choice([0.03, 0.1, 0.3]) * ("gains" in flaws))
    offset = miscalibration(0.15 * ("offsets" in flaws))
    size = 0.1 + truth[:, None] / truth.mean() if "proportional noise" in flaws else 1
    values = gain * seen + offset + size * noise * rng.normal(size=seen.shape)
    if "coarse" in flaws:
        step = noise * rng.uniform(1, 6, len(noise))
        values = np.round(values / step) * step
    return gain * truth[:, None] + offset, values


def _spoil(rng, values, fault):
    start = rng.integers(TICKS // 3, TICKS // 2)
    if fault == "dead":
        values[start:] = 0
    elif fault == "stuck":
        values[start:] = values[start]
    elif fault == "spikes":
        values += (rng.random(TICKS) < 0.02) * rng.uniform(-5, 5, TICKS)
    else:
        np.minimum(values, np.quantile(values, 0.75), out=values)


def _report(rng, values, noise, reporting):
    tick, count = np.arange(TICKS)[:, None], len(noise)
    if reporting == "in turn":
        return np.where(tick % count == np.arange(count), values, np.nan)
    if reporting == "unequal rates":
        every = rng.permutation([1, *rng.integers(2, 30, count - 1)])
        return np.where(tick % every == rng.integers(every), values, np.nan)
    if reporting == "on change":
        heartbeat, bands = rng.choice([100, np.inf]), noise * rng.uniform(2, 8, count)
        return np.column_stack(
            [on_change(column, band, heartbeat) for column, band in zip(values.T, bands, strict=True)]
        )
    return values
