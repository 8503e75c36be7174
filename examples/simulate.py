"""Writes the simulated files that the docs on calibration and tracks use.    python examples/simulate.py [FOLDER]"""

import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

SEED = 0
HOURS_BESIDE, HOURS_ALONE = 480, 168
METRES_IN_A_DEGREE = 111_250, 73_170  # northward and eastward, at the walk's latitude


def wander(random, count, steps):
    """Noise with a standard deviation of 1 that lasts about so many steps."""
    keep = np.exp(-1 / steps)
    return lfilter([np.sqrt(1 - keep**2)], [1, -keep], random.normal(size=count + 10 * steps))[-count:]


def iso(start, seconds):
    return f"{start + timedelta(seconds=int(seconds)):%Y-%m-%dT%H:%M:%SZ}"


def dust_and_humidity(random):
    hours = np.arange(HOURS_BESIDE + HOURS_ALONE)
    truth = 14 * np.exp(0.45 * wander(random, len(hours), 30) + 0.2 * np.sin(2 * np.pi * hours / 12))
    humidity = np.clip(62 + 16 * np.cos(2 * np.pi * hours / 24) + 9 * wander(random, len(hours), 40), 20, 99)
    return truth, humidity


def dust(random):
    """Hourly means of dust sensors, in µg/m³ and in counts: twenty days beside a good monitor, then a week alone."""
    truth, humidity = dust_and_humidity(random)
    hours = range(len(truth))
    columns = {
        "lab": (truth + random.normal(0, 0.3, len(hours))).round(1),
        "optical": (1.4 * truth - 6 + 0.15 * humidity + random.normal(0, 1.2, len(hours))).round(1),
        "raw": (38 * truth + 410 + 2.5 * humidity + random.normal(0, 45, len(hours))).round(),
        "rh": humidity.round(),
    }
    start = datetime(2026, 3, 2, tzinfo=UTC)
    rows = [["time", *columns]]
    rows += [[iso(start, 3600 * hour), *(f"{values[hour]:g}" for values in columns.values())] for hour in hours]
    alone = [[time, *rest] for time, _, *rest in [rows[0], *rows[1 + HOURS_BESIDE :]]]
    tables = {"colocation.csv": rows[: 1 + HOURS_BESIDE], "deployment.csv": alone}
    return {name: "".join(",".join(row) + "\n" for row in table) for name, table in tables.items()}


def tank(random):
    """Four weeks of a probe's hourly readings of oxygen in mg/L. It fouls, and is checked by titration once a day."""
    hours = np.arange(28 * 24)
    truth = 8 + 0.8 * np.sin(2 * np.pi * hours / 24) + 0.5 * wander(random, len(hours), 60)
    probe = truth - 0.002 * hours + 0.15 * wander(random, len(hours), 100) + random.normal(0, 0.04, len(hours))
    checks, start = truth + random.normal(0, 0.04, len(hours)), datetime(2026, 6, 1, tzinfo=UTC)
    rows = [f"{iso(start, 3600 * it)},{probe[it]:.2f},{f'{checks[it]:.2f}' * (int(it) % 24 == 9)}\n" for it in hours]
    return {"spot_checks.csv": "time,probe,titration\n" + "".join(rows)}


def walked(seconds):
    """Metres north and east, on a winding loop at about 1.5 m/s."""
    turn = 2 * np.pi * np.asarray(seconds) / 420
    return np.array([70 * np.sin(turn) + 12 * np.sin(3 * turn), 110 * (1 - np.cos(turn)) + 10 * np.sin(2 * turn)])


def walk(random):
    """A phone that states its accuracy and loses much of it for a minute, and a watch that states none."""
    start, files = datetime(2026, 5, 9, 8, tzinfo=UTC), {}
    for name, seconds in {"phone": np.arange(0, 400, 2), "watch": np.arange(1, 400, 3)}.items():
        hdop = np.where((seconds > 240) & (seconds < 300), 4.0, 0.8) * random.uniform(0.8, 1.25, len(seconds))
        places = walked(seconds) + (2.5 * hdop if name == "phone" else 4) * random.normal(size=(2, len(seconds)))
        points = [
            f'<trkpt lat="{49 + north / METRES_IN_A_DEGREE[0]:.6f}" lon="{8.4 + east / METRES_IN_A_DEGREE[1]:.6f}">'
            f"<time>{iso(start, second)}</time>{f'<hdop>{stated:.1f}</hdop>' * (name == 'phone')}</trkpt>\n"
            for second, north, east, stated in zip(seconds, *places, hdop, strict=True)
        ]
        files[f"{name}.gpx"] = (
            '<?xml version="1.0" encoding="UTF-8"?>\n'
            '<gpx version="1.1" creator="examples/simulate.py" xmlns="http://www.topografix.com/GPX/1/1">\n'
            f"<trk><trkseg>\n{''.join(points)}</trkseg></trk>\n</gpx>\n"
        )
    return files


def files():
    return {name: text for make in (dust, tank, walk) for name, text in make(np.random.default_rng(SEED)).items()}


if __name__ == "__main__":
    folder = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parent
    for name, text in files().items():
        (folder / name).write_text(text, encoding="utf-8", newline="\n")
