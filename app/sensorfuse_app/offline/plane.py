"""Latitudes and longitudes as metres, for whole columns at once."""

import numpy as np

from sensorfuse.arrays import Matrix, Vector


def metres_in_a_degree(lat: Vector) -> Matrix:
    """Northward and eastward."""
    from sensorfuse.motion.earth import radii  # a command without a track need not load that model

    with np.errstate(invalid="ignore"):
        northward, eastward = np.vectorize(radii, otypes=[float, float])(lat)
    return np.radians([northward, eastward * np.cos(np.radians(lat))])


def east_and_north(lat: Vector, lon: Vector, origin: tuple[float, float]) -> Matrix:
    """Metres from the origin, with distances and directions from it kept: the azimuthal equidistant projection."""
    here, there, apart = np.radians(origin[0]), np.radians(lat), np.radians(lon - origin[1])
    east = np.cos(there) * np.sin(apart)
    north = np.cos(here) * np.sin(there) - np.sin(here) * np.cos(there) * np.cos(apart)
    up = np.sin(here) * np.sin(there) + np.cos(here) * np.cos(there) * np.cos(apart)
    stretch = 1 / np.sinc(np.arctan2(np.hypot(east, north), up) / np.pi)
    northward, eastward = np.degrees(metres_in_a_degree(np.array(origin[0])))
    return np.array([east * eastward / np.cos(here) * stretch, north * northward * stretch])
