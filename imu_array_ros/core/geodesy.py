"""Latitude, longitude and altitude on WGS 84, to and from metres east, north and up of a datum.

The local frame is the plane that touches the ellipsoid at the datum. It has no zones and no scale
error. Level ground falls away from it, by 8 cm at 1 km and by 8 m at 10 km.
"""

import numpy as np
from numpy.typing import ArrayLike

from imu_array_ros.core.types import Array, Row

RADIUS, FLATTENING = 6378137.0, 1 / 298.257223563
_ECCENTRICITY_SQUARED = FLATTENING * (2 - FLATTENING)
ITERATIONS = 4
"""Each makes the latitude's error 150 times smaller. The first guess is exact on the ellipsoid."""


def are_places(latitudes: ArrayLike, longitudes: ArrayLike) -> Array:
    """Receivers without a fix send NaN, or 0 and 0."""
    north, east = np.abs(latitudes), np.abs(longitudes)
    return np.asarray((north <= 90) & (east <= 360) & (north + east > 0))


def datum_text(datum: Row) -> str:
    """Return it as the parameter takes it, to a millimetre."""
    return "[{:.9f}, {:.9f}, {:.3f}]".format(*datum)


def _normal_radius(latitude: Array) -> Array:
    return np.asarray(RADIUS / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(latitude) ** 2))


def _earth_centred(geodetic: ArrayLike) -> Array:
    degrees_north, degrees_east, altitude = np.transpose(geodetic)
    latitude, longitude = np.radians(degrees_north), np.radians(degrees_east)
    normal = _normal_radius(latitude)
    from_axis = (normal + altitude) * np.cos(latitude)
    along_axis = (normal * (1 - _ECCENTRICITY_SQUARED) + altitude) * np.sin(latitude)
    return np.transpose([from_axis * np.cos(longitude), from_axis * np.sin(longitude), along_axis])


class LocalFrame:
    """Geodetic coordinates are in degrees and m. Both methods take (3,) or (n, 3)."""

    def __init__(self, datum: Row) -> None:
        self.datum, self._origin = tuple(datum), _earth_centred(datum)
        (sin_lat, sin_lon), (cos_lat, cos_lon) = (
            f(np.radians(datum[:2])) for f in (np.sin, np.cos)
        )
        east = [-sin_lon, cos_lon, 0.0]
        up = [cos_lat * cos_lon, cos_lat * sin_lon, sin_lat]
        self._axes = np.array([east, np.cross(up, east), up])

    def to_local(self, geodetic: ArrayLike) -> Array:
        return np.asarray((_earth_centred(geodetic) - self._origin) @ self._axes.T)

    def to_geodetic(self, local: ArrayLike) -> Array:
        x, y, z = np.transpose(self._origin + np.asarray(local) @ self._axes)
        from_axis = np.hypot(x, y)
        latitude = np.arctan2(z, from_axis * (1 - _ECCENTRICITY_SQUARED))
        for _ in range(ITERATIONS):
            offset = _ECCENTRICITY_SQUARED * _normal_radius(latitude) * np.sin(latitude)
            latitude = np.arctan2(z + offset, from_axis)
        along_normal = from_axis * np.cos(latitude) + z * np.sin(latitude)
        altitude = along_normal - RADIUS**2 / _normal_radius(latitude)
        return np.transpose([np.degrees(latitude), np.degrees(np.arctan2(y, x)), altitude])
