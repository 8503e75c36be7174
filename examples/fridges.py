"""Sends the last week of six simulated fridges, of which four have had trouble.    python examples/fridges.py URL"""

import json
import sys
import time
from urllib.request import urlopen

import numpy as np

INTERVAL = 300  # seconds
HOURS_AGO = np.arange(7 * 86400 // INTERVAL)[::-1] * INTERVAL / 3600
PROBES = {"top": (0.3, 0.05), "middle": (0.0, 0.05), "door": (-0.3, 0.1)}  # offset and noise


def warming(hours_ago, hours):
    """The rise in degrees while the cooling is off, and its decay afterwards."""
    since = hours_ago - HOURS_AGO
    return 12 * (1 - np.exp(-since.clip(0, hours) / 2)) * np.exp(-2 * (since - hours).clip(0))


def fridge(number):
    random = np.random.default_rng(number)
    truth = 4.5 + 0.8 * np.sin(2 * np.pi * HOURS_AGO / 1.9 + number) + 0.3 * np.sin(2 * np.pi * HOURS_AGO / 24)
    truth += {2: warming(100, 4), 5: warming(2, 2)}.get(number, 0)
    readings = {name: truth + random.normal(offset, noise, len(truth)) for name, (offset, noise) in PROBES.items()}
    if number == 3:
        readings["door"][HOURS_AGO < 20] = 85  # what a DS18B20 says when it has lost power
    if number == 4:
        readings["top"][HOURS_AGO < 9] = np.nan
    return {name: values.round(2).tolist() for name, values in readings.items()}


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    times = (time.time() - 3600 * HOURS_AGO).tolist()
    for number in range(1, 7):
        batch = json.dumps({"time": times, "readings": fridge(number)}).encode()
        urlopen(f"{sys.argv[1]}/v1/sessions/fridge-{number}/measurements", batch).close()
