"""Three probes in a fridge, read once a minute."""

import numpy as np

START = 1_700_000_000.0
TOO_WARM = {"alarms": {"too warm": {"above": 8, "for": 900}}}


def minutes(rows):
    return START + 60.0 * np.arange(rows)


def minute(time):
    return None if time is None else round((time - START) / 60)


def probes(rows, warm=(), seed=0):
    """`warm` holds spans of minutes in which it is 8 degrees warmer."""
    step, random = np.arange(rows), np.random.default_rng(seed)
    truth = 4 + np.sin(step / 20)
    for first, end in warm:
        truth[first:end] += 8
    return {name: (truth + random.normal(0, 0.1, rows)).round(2) for name in "abc"}


def troubled(rows=700, seed=0):
    """`a` gives an error code, `c` is absent, all three pause, the cooling fails, and at the end `b` gives a code."""
    readings, time = probes(rows, [(400, 460)], seed), minutes(rows)
    readings["a"][100:160], readings["c"][250:300], readings["b"][rows - 60 :] = 85, np.nan, -127
    time[550:] += 3600
    return readings, time


def cut(readings, rows):
    """As JSON."""
    return {
        name: [None if value != value else value for value in column[rows].tolist()]
        for name, column in readings.items()
    }


def outline(episodes):
    return [(one["kind"], one["name"] if one["kind"] in ("alarm", "change") else one["sensor"]) for one in episodes]
