"""A plane in metres north and east that touches the WGS 84 ellipsoid, and travels with the estimate.

Places are mapped by the great circle between their normals, so the poles and the 180th meridian are like anywhere else.
"""

import math

from sensorfuse.compiled import inner
from sensorfuse.motion.settings import FULL_CIRCLE
from sensorfuse.records import Record

_EQUATOR = 6_378_137.0  # metres
_FLATTENING = 1 / 298.257223563
_ECCENTRICITY_SQUARED = _FLATTENING * (2 - _FLATTENING)


class Frame(Record):
    """Where the plane touches, in degrees."""

    lat: float
    lon: float
    turn: float  # radians by which north has swung since the states were last turned to it


@inner
def radii(lat: float) -> tuple[float, float]:
    """Of the ellipsoid's curvature northward and eastward."""
    flatness = 1 - _ECCENTRICITY_SQUARED * math.sin(math.radians(lat)) ** 2
    eastward = _EQUATOR / math.sqrt(flatness)
    return eastward * (1 - _ECCENTRICITY_SQUARED) / flatness, eastward


@inner
def degree(lat: float, axis: int) -> float:
    """The metres in a degree of latitude (axis 0) or longitude (1)."""
    northward, eastward = radii(lat)
    return math.radians(eastward * math.cos(math.radians(lat)) if axis else northward)


@inner
def offset(frame: Frame, lat: float, lon: float, scaled_at: float) -> tuple[float, float]:
    """A place's metres north and east, by the radii at the latitude `scaled_at`.

    With the frame's own, this undoes `place` exactly. With the one halfway, it gives the true distance.
    """
    here, there, apart = math.radians(frame.lat), math.radians(lat), math.radians(lon - frame.lon)
    bulge = 2 * math.cos(there) * math.sin(apart / 2) ** 2
    north, east = math.sin(there - here) + math.sin(here) * bulge, math.cos(there) * math.sin(apart)
    sine = math.sqrt(north * north + east * east)
    arc = math.atan2(sine, math.cos(there - here) - math.cos(here) * bulge) / sine if sine else 1.0
    northward, eastward = radii(scaled_at)
    return north * arc * northward, east * arc * eastward


@inner
def place(frame: Frame, north: float, east: float) -> tuple[float, float]:
    """The latitude and longitude of a point in the plane."""
    (northward, eastward), here = radii(frame.lat), math.radians(frame.lat)
    north, east = north / northward, east / eastward
    angle = math.sqrt(north * north + east * east)
    shrink, up = math.sin(angle) / angle if angle else 1.0, math.cos(angle)
    outward = up * math.cos(here) - north * shrink * math.sin(here)
    polar = up * math.sin(here) + north * shrink * math.cos(here)
    lat = math.degrees(math.atan2(polar, math.sqrt(outward**2 + (east * shrink) ** 2)))
    return lat, around(frame.lon + math.degrees(math.atan2(east * shrink, outward)), FULL_CIRCLE)


@inner
def convergence(frame: Frame, lat: float, lon: float) -> float:
    """The radians by which a straight course gains in azimuth on its way from the frame to this place."""
    half = math.radians(around(lon - frame.lon, FULL_CIRCLE)) / 2
    middle, apart = math.radians(lat + frame.lat) / 2, math.radians(lat - frame.lat) / 2
    return 2 * math.atan2(math.sin(half) * math.sin(middle), math.cos(half) * math.cos(apart))


@inner
def travel(frame: Frame, north: float, east: float) -> None:
    """Let the plane touch at this point of it."""
    lat, lon = place(frame, north, east)
    frame.turn += convergence(frame, lat, lon)
    frame.lat, frame.lon = lat, lon


@inner
def around(angle: float, period: float) -> float:
    """The angle, from half a period below 0 up to half a period above. A period of 0 means that it is no angle."""
    if not period or -period <= 2 * angle < period:
        return angle
    return (angle + period / 2) % period - period / 2
