"""Things that move, and the sensors that see them."""

from dataclasses import dataclass, field

import numpy as np
from scipy.signal import lfilter

from sensorfuse import Fuser, smooth

START = 1.6e9
XY = ["x", "y"]
ON_AXES = ("position", "velocity", "acceleration")
CORNERS = ((0, 0), (20, 0), (20, 20), (0, 20))


@dataclass
class Sensor:
    measures: str
    sound: np.ndarray  # rows × channels, with noise; NaN where there is no sound reading
    std: np.ndarray | float
    at: tuple = ()
    states_std: bool = False
    faults: dict = field(default_factory=dict)  # by row, what was sent in place of a reading

    def spoil(self, faults):
        self.faults |= faults
        self.sound[list(faults)] = np.nan
        return self


@dataclass
class Scene:
    axes: list
    time: np.ndarray
    truth: np.ndarray
    sensors: dict

    def spec(self, **more):
        sensors = {
            name: {"measures": it.measures} | ({"at": it.at} if it.at else {}) for name, it in self.sensors.items()
        }
        for name, settings in more.pop("sensors", {}).items():
            sensors[name] |= settings
        return {"model": {"kind": "motion", "axes": self.axes} | more.pop("model", {}), "sensors": sensors} | more

    def batch(self, rows=slice(None)):
        readings, stds = {}, {}
        for name, sensor in self.sensors.items():
            sent = sensor.sound.copy()
            for row, value in sensor.faults.items():
                sent[row] = value
            readings[name] = (
                dict(zip(self.axes, sent[rows].T, strict=True)) if sensor.measures in ON_AXES else sent[rows, 0]
            )
            if sensor.states_std:
                stds[name] = sensor.std[rows]
        return {"readings": readings, "time": START + self.time[rows], "std": stds or None}

    def fuse(self, **more):
        fuser = Fuser(self.spec(**more))
        return fuser, fuser.update(**self.batch())

    def smooth(self, **more):
        return smooth(spec=self.spec(**more), **self.batch())

    def error(self, result):
        return stacked(result.estimate, self.axes) - self.truth

    def std(self, result):
        return stacked(result.std, self.axes)

    @property
    def later(self):
        return slice(len(self.time) // 4, None)


def stacked(columns, names):
    return np.column_stack([columns[name] for name in names])


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def roam(rng, time, axes, size, period):
    """A smooth bounded path, its velocity and its acceleration, each rows × axes."""
    speeds = 2 * np.pi / period * np.geomspace(0.2, 3, 40) * rng.uniform(0.95, 1.05, (axes, 40))
    sizes = 1 / (1 + (speeds * period / (2 * np.pi)) ** 2.5)
    sizes *= size / np.sqrt((sizes**2).sum(axis=1, keepdims=True) / 2)
    phases = time[:, None, None] * speeds + rng.uniform(0, 2 * np.pi, (axes, 40))
    return [(sizes * speeds**order * np.sin(phases + order * np.pi / 2)).sum(axis=2) for order in range(3)]


def drive(rng, time, turning=2.0, leg=40.0):
    """Straight legs and stops, with a few seconds of `turning` from one to the next."""
    fine = np.arange(0, time[-1] + 1, 0.02)
    heading, speed = rng.uniform(0, 2 * np.pi, 1000), rng.choice([0, 8, 14, 20], 1000)
    legs = np.searchsorted(np.cumsum(rng.uniform(0.3, 1.7, 1000) * leg), fine)
    blur = np.hanning(int(turning / 0.02) + 3)
    velocity = lfilter(blur / blur.sum(), 1, (speed * [np.sin(heading), np.cos(heading)])[:, legs])
    levels = (np.cumsum(velocity, axis=1) - velocity / 2) * 0.02, velocity, np.gradient(velocity, 0.02, axis=1)
    return [np.column_stack([np.interp(time, fine, axis) for axis in level]) for level in levels]


def sense(rng, measures, values, std, rows=None, at=()):
    if measures == "bearing":
        values = np.degrees(np.arctan2(values[:, :1] - at[0], values[:, 1:2] - at[1]))
    elif measures in ("range", "speed"):
        values = np.linalg.norm(values - (at or 0), axis=1, keepdims=True)
    sound = values + np.reshape(std, (-1, 1)) * rng.normal(size=values.shape)
    if rows is not None:
        sound[~rows] = np.nan
    return Sensor(measures, sound % 360 if measures == "bearing" else sound, std, at, states_std=np.ndim(std) > 0)


def lasting(rng, shape, rows):
    """Errors of variance 1 with this time constant."""
    kept = np.exp(-1 / rows)
    return lfilter([np.sqrt(1 - kept**2)], [1, -kept], rng.normal(size=(shape[0] + 500, shape[1])), axis=0)[500:]


def every(count, rows, first=0):
    return np.arange(rows) % count == first


def receivers(rng, stds=(3,), rows=1500):
    time = np.arange(float(rows))
    place = roam(rng, time, 2, 300, 200)[0]
    return Scene(
        XY, time, place, {name: sense(rng, "position", place, std) for name, std in zip("abc", stds, strict=False)}
    )


def phones(rng):
    time = np.cumsum(0.05 + rng.exponential(1, 2000)).round(3)
    place, first = roam(rng, time, 2, 300, 200)[0], rng.random(2000) < 0.5
    stds = rng.choice([3.0, 8, 60], (2, 2000), p=[0.5, 0.3, 0.2])
    return Scene(
        XY,
        time,
        place,
        {"a": sense(rng, "position", place, stds[0], first), "b": sense(rng, "position", place, stds[1], ~first)},
    )


def altitude(rng):
    time = np.arange(6000) / 25
    height, _, acceleration = roam(rng, time, 1, 20, 30)
    gps, imu = sense(rng, "position", height, 3, every(25, 6000)), sense(rng, "acceleration", acceleration + 0.2, 0.05)
    return Scene(["z"], time, height, {"gps": gps, "imu": imu})


def tilt(rng, drift=0.0):
    time = (np.arange(6000) / 100 + rng.uniform(-0.003, 0.003, 6000)).round(5)
    angle, rate, _ = roam(rng, time, 1, 15, 4)
    bias = 1.5 + np.cumsum(drift * rng.normal(size=rate.shape), axis=0)
    return Scene(
        ["roll"],
        time,
        angle,
        {"level": sense(rng, "position", angle, 3), "gyro": sense(rng, "velocity", rate + bias, 0.3)},
    )


def drifting_gyroscope(rng):
    return tilt(rng, 0.01)


def shaken(rng):
    """An angle from an accelerometer, which every push disturbs for a moment."""
    scene = tilt(rng)
    scene.sensors["level"].sound = (
        scene.truth + 3 * lasting(rng, scene.truth.shape, 30) + 0.5 * rng.normal(size=scene.truth.shape)
    )
    return scene


def beacons(rng, anchors=CORNERS, rows=2000):
    """Half of the ranges are lost, and some come by a detour."""
    time = np.arange(rows) / 10
    place, sensors = 10 + roam(rng, time, 2, 2.5, 40)[0], {}
    for name, at, std in zip("abcd", anchors, (0.05, 0.1, 0.1, 0.3), strict=False):
        sensor = sense(rng, "range", place, std, rng.random(rows) < 0.5, at)
        sensors[name] = sensor.spoil(
            {row: sensor.sound[row] + rng.uniform(2, 10) for row in np.flatnonzero(rng.random(rows) < 0.02)}
        )
    return Scene(XY, time, place, sensors)


def room(rng, heights=(0, 3, 0, 3, 0, 3)):
    """Six anchors in three dimensions, asked in turn."""
    time = np.arange(3000) / 20
    place = roam(rng, time, 3, 1, 20)[0] * [2, 2, 0.3] + [5, 5, 1.5]
    anchors = zip((0, 10, 10, 0, 5, 5), (0, 0, 10, 10, 0, 10), heights, strict=True)
    return Scene(
        [*XY, "z"],
        time,
        place,
        {f"a{i}": sense(rng, "range", place, 0.1, every(6, 3000, i), at) for i, at in enumerate(anchors)},
    )


def radar(rng, rows=2000):
    time = np.arange(float(rows))
    place = roam(rng, time, 2, 400, 300)[0] + [0, 2500]
    return Scene(
        XY,
        time,
        place,
        {"range": sense(rng, "range", place, 10, at=(0, 0)), "bearing": sense(rng, "bearing", place, 0.5, at=(0, 0))},
    )


def masts(rng):
    time = np.arange(2000.0)
    place = roam(rng, time, 2, 300, 300)[0] + [1500, 2500]
    west, east = (
        sense(rng, "bearing", place, std, rng.random(2000) < 0.7, at) for std, at in ((0.5, (0, 0)), (1, (3000, 0)))
    )
    return Scene(XY, time, place, {"west": west, "east": east})


def odometer(rng, cruising=0.0):
    time = np.arange(4000) / 5
    place, velocity, _ = roam(rng, time, 2, 300, 200)
    place, velocity = place + cruising * time[:, None], velocity + cruising
    return Scene(
        XY,
        time,
        place,
        {"gps": sense(rng, "position", place, 5, every(5, 4000)), "wheel": sense(rng, "speed", velocity, 0.2)},
    )


def turns(rng):
    time = np.arange(4000) / 10
    place = drive(rng, time, 0.5, 20)[0]
    return Scene(XY, time, place, {"gps": sense(rng, "position", place, 1)})


def turns_with_accelerometer(rng):
    time = np.arange(6000) / 20
    place, _, acceleration = drive(rng, time, 4)
    gps, imu = (
        sense(rng, "position", place, 3, every(20, 6000)),
        sense(rng, "acceleration", acceleration + np.array([0.2, -0.1]), 0.1),
    )
    return Scene(XY, time, place, {"gps": gps, "imu": imu})


def parked(rng):
    time = np.arange(3000.0)
    place = np.vstack([np.zeros((2000, 2)), drive(rng, time[:1000], 6)[0]])
    return Scene(XY, time, place, {"gps": sense(rng, "position", place, 3)})


def detours(rng, stds=(3,), length=5):
    """The first receiver jumps aside now and then, and all have spikes."""
    scene = receivers(rng, stds)
    first = scene.sensors["a"]
    for begin in range(200, 1400, 200):
        aside = rng.choice([-1, 1], 2) * rng.uniform(50, 100, 2)
        first.spoil({row: first.sound[row] + aside for row in range(begin, begin + length)})
    for sensor in scene.sensors.values():
        rows = np.flatnonzero((rng.random(1500) < 0.02) & ~np.isnan(sensor.sound[:, 0]))
        sensor.spoil({row: sensor.sound[row] + 100 * rng.normal(size=2) for row in rows})
    return scene


def long_detours(rng):
    return detours(rng, (3, 4), 40)


def oversampled(rng):
    time = np.arange(8000) / 100
    place = roam(rng, time, 1, 1, 30)[0]
    return Scene(["x"], time, place, {"a": sense(rng, "position", place, 0.3)})


def wandering(rng):
    """Two receivers whose errors last for a minute."""
    scene = receivers(rng, (0.5, 0.5), 2500)
    for sensor in scene.sensors.values():
        sensor.sound += 3 * lasting(rng, scene.truth.shape, 60)
        sensor.std = 3
    return scene


SCENES = (
    *(phones, altitude, tilt, drifting_gyroscope, shaken, beacons, room, radar, masts, odometer),
    *(turns, turns_with_accelerometer, parked, detours, long_detours, oversampled, wandering),
)
