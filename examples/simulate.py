"""Writes the simulated files that the docs use.    python examples/simulate.py [FOLDER]"""

import json
import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
from scipy.signal import lfilter
from scipy.spatial.transform import Rotation

SEED = 0
HOURS_BESIDE, HOURS_ALONE = 480, 168
PLANE = {"kind": "motion", "axes": ["x", "y"]}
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


def table(columns):
    """By name, each column's values and their decimals. NaN is an empty cell."""
    cells = [["" if np.isnan(it) else f"{it:.{digits}f}" for it in values] for values, digits in columns.values()]
    return "".join(",".join(row) + "\n" for row in [columns, *zip(*cells, strict=True)])


def spec(model, sensors, **more):
    """A line for each sensor."""
    lines = ",\n".join(f"    {json.dumps(name)}: {json.dumps(sensor)}" for name, sensor in sensors.items())
    parts = [f'  "{key}": {json.dumps(part, ensure_ascii=False)},\n' for key, part in ({"model": model} | more).items()]
    return f'{{\n{"".join(parts)}  "sensors": {{\n{lines}\n  }}\n}}\n'


def turned(seconds):
    """Yaw, pitch and roll in degrees: at rest for three seconds, and then turned about by hand."""
    moved = np.clip(np.asarray(seconds) - 3, 0, None)[:, None]
    return [30, 0, 0] + [40, 15, -25] * (1 - np.cos(2 * np.pi * moved / [17, 7, 5]))


def imu(random):
    """Half a minute at 25 Hz of a gyroscope with a bias, an accelerometer and a magnetometer."""
    seconds = np.arange(750) / 25
    before, now = (Rotation.from_euler("ZYX", turned(it), degrees=True) for it in (seconds - 1 / 25, seconds))
    vectors = {
        "gyro": (25 * (before.inv() * now).as_rotvec() + [0.01, -0.006, 0.004], 0.003, 4),
        "acc": (now.inv().apply([0, 0, 9.81]), 0.04, 2),
        "mag": (now.inv().apply([0, 20, -44]), 0.4, 1),
    }
    columns = {"time": (seconds, 2)}
    for name, (truth, std, digits) in vectors.items():
        readings = truth + random.normal(0, std, truth.shape)
        columns |= {f"{name}_{axis}": (values, digits) for axis, values in zip("xyz", readings.T, strict=True)}
    sensors = {
        "gyro": {"measures": "angular_rate", "unit": "rad/s"},
        "acc": {"measures": "specific_force"},
        "mag": {"measures": "magnetic_field"},
    }
    return {"imu.csv": table(columns), "attitude.json": spec({"kind": "attitude"}, sensors)}


def flowed(seconds):
    """The volume in m³, and the flow in m³/h."""
    turn = 2 * np.pi * np.asarray(seconds) / 5400
    return 1200 + 12 * np.asarray(seconds) / 3600 + 4 * 1.5 / (2 * np.pi) * (1 - np.cos(turn)), 12 + 4 * np.sin(turn)


def totaliser(random):
    """Three hours of a noisy flow meter, every ten seconds, and of a counter that is read once a minute."""
    seconds = np.arange(0, 3 * 3600, 10)
    volume, flow = flowed(seconds)
    counter = np.where(seconds % 60, np.nan, volume + random.normal(0, 0.02, len(seconds)))
    columns = {"time": (seconds, 0), "counter": (counter, 2), "meter": (flow + random.normal(0, 0.5, len(seconds)), 2)}
    model = {"kind": "equations", "states": {"volume": {"rate": "flow / 3600"}, "flow": {}}}
    sensors = {"counter": {"measures": "volume"}, "meter": {"measures": "flow"}}
    channels = {"volume": {"unit": "m³"}, "flow": {"unit": "m³/h"}}
    return {"totaliser.csv": table(columns), "totaliser.json": spec(model, sensors, channels=channels)}


def driven(seconds):
    """Metres along x and y, on a figure of eight at about 1 m/s."""
    turn = 2 * np.pi * np.asarray(seconds) / 120
    return np.array([20 * np.sin(turn), 10 * np.sin(2 * turn)])


def robot(random):
    """Four minutes of wheels that read 3% fast and a gyroscope with a bias, at 5 Hz, and of a fix each second."""
    rows = np.arange(1200)
    seconds, place = rows / 5, driven(rows / 5)
    velocity = np.gradient(place, seconds, axis=1, edge_order=2)
    turning = np.gradient(np.degrees(np.unwrap(np.arctan2(*velocity))), seconds)
    fixes = np.where(rows % 5, np.nan, place + random.normal(0, 1.5, place.shape))
    columns = {"time": (seconds, 1), "gps.x": (fixes[0], 2), "gps.y": (fixes[1], 2)}
    columns["wheel"] = 1.03 * np.hypot(*velocity) + random.normal(0, 0.03, len(rows)), 3
    columns["gyro"] = turning + 0.4 + random.normal(0, 0.3, len(rows)), 2
    sensors = {"gps": {}, "wheel": {"measures": "forward_speed"}, "gyro": {"measures": "turn_rate"}}
    return {"robot.csv": table(columns), "robot.json": spec(PLANE, sensors)}


def signals(random):
    """Six receivers around a hall hear a tag on the robot's route, in dBm, twice a second."""
    seconds = np.arange(960) / 2
    columns, sensors = {"time": (seconds, 1)}, {}
    for number, at in enumerate(([x, y] for y in (-14, 14) for x in (-22, 0, 22)), 1):
        distance = np.hypot(*(driven(seconds).T - at).T)
        columns[f"r{number}"] = -45 - 24 * np.log10(distance) + random.normal(0, 2, len(seconds)), 0
        sensors[f"r{number}"] = {"measures": "signal_strength", "at": at}
    return {"signals.csv": table(columns), "signals.json": spec(PLANE, sensors)}


def files():
    makers = (dust, tank, walk, imu, totaliser, robot, signals)
    return {name: text for make in makers for name, text in make(np.random.default_rng(SEED)).items()}


if __name__ == "__main__":
    folder = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parent
    for name, text in files().items():
        (folder / name).write_text(text, encoding="utf-8", newline="\n")
