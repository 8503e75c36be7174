"""Unit quaternions (w, x, y, z), as tuples."""

import math

from sensorfuse.compiled import inner

Quaternion = tuple[float, float, float, float]
Triple = tuple[float, float, float]


@inner
def product(p: Quaternion, q: Quaternion) -> Quaternion:
    return (
        p[0] * q[0] - p[1] * q[1] - p[2] * q[2] - p[3] * q[3],
        p[0] * q[1] + p[1] * q[0] + p[2] * q[3] - p[3] * q[2],
        p[0] * q[2] - p[1] * q[3] + p[2] * q[0] + p[3] * q[1],
        p[0] * q[3] + p[1] * q[2] - p[2] * q[1] + p[3] * q[0],
    )


@inner
def about(x: float, y: float, z: float) -> Quaternion:
    """The turn about this vector, by its length in radians."""
    angle = math.sqrt(x * x + y * y + z * z)
    scale = math.sin(angle / 2) / angle if angle else 0.5
    return math.cos(angle / 2), scale * x, scale * y, scale * z


@inner
def rotate(q: Quaternion, v: Triple) -> Triple:
    x, y, z = 2 * (q[2] * v[2] - q[3] * v[1]), 2 * (q[3] * v[0] - q[1] * v[2]), 2 * (q[1] * v[1] - q[2] * v[0])
    return (
        v[0] + q[0] * x + q[2] * z - q[3] * y,
        v[1] + q[0] * y + q[3] * x - q[1] * z,
        v[2] + q[0] * z + q[1] * y - q[2] * x,
    )


@inner
def square(v: Triple) -> float:
    return v[0] * v[0] + v[1] * v[1] + v[2] * v[2]
