"""A simulated inertial unit."""

import numpy as np
from scipy.spatial.transform import Rotation

from tests.motion.scenes import roam, stacked

RATE = 100  # rows a second
BIAS = [0.01, -0.006, 0.004]
SPEC = {
    "model": {"kind": "attitude"},
    "sensors": {
        "gyro": {"measures": "angular_rate", "unit": "rad/s"},
        "acc": {"measures": "specific_force"},
        "mag": {"measures": "magnetic_field"},
    },
}


def tumbling(seed, *, rows=60 * RATE, push=None, magnet=None, noise_seed=0):
    """It rests for 5 s, then is turned every way and waved about. Returns the readings, their times and the truth."""
    rng, noise, time = np.random.default_rng(seed), np.random.default_rng([seed, noise_seed]), np.arange(rows) / RATE
    woken = np.clip((time - 5) / 3, 0, 1)[:, None]
    truth = Rotation.random(random_state=seed) * Rotation.from_rotvec(woken * roam(rng, time, 3, 1, 10)[0])
    rate = np.vstack([np.zeros(3), (truth[:-1].inv() * truth[1:]).as_rotvec() * RATE])
    waved = np.gradient(
        np.gradient(woken**2 * (3 - 2 * woken) * roam(rng, time, 3, 0.1, 3)[0], time, axis=0), time, axis=0
    )
    force = waved + [0, 0, 9.81] + (push(time) if push else 0)
    field = np.tile([0.0, 20, -44], (rows, 1)) + (magnet(time) if magnet else 0)
    sound = {
        "gyro": (rate + BIAS, 0.003),
        "acc": (truth.inv().apply(force), 0.03),
        "mag": (truth.inv().apply(field), 0.5),
    }
    readings = {
        name: dict(zip("xyz", (it + noise.normal(0, std, it.shape)).T, strict=True))
        for name, (it, std) in sound.items()
    }
    return readings, time, truth


def orientation(result):
    quaternions = stacked(result.estimate, ["qx", "qy", "qz", "qw"])
    return Rotation.from_quat(np.where(np.isnan(quaternions), [0, 0, 0, 1], quaternions))


def tilt(result, truth):
    """In degrees, like the next."""
    ours, true = (it.inv().apply([0, 0, 1]) for it in (orientation(result), truth))
    return np.degrees(np.arcsin(np.minimum(np.linalg.norm(np.cross(ours, true), axis=1), 1)))


def whole(result, truth):
    return np.degrees((orientation(result) * truth.inv()).magnitude())
