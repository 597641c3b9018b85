"""A vehicle's track on the ground, and the poses from which a true one is made."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from imu_array_ros.core.types import SECOND, Array

UPRIGHT = 0.7
"""An axis whose mean rise, as a sine, is above this gives no heading."""
LEAST_TURN = 1e-6
"""rad. Attitudes that never change by more are placeholders."""


class Track(NamedTuple):
    """A level track. Places or headings that it lacks are NaN throughout."""

    stamps: Array  # (n,) ns, rising
    places: Array  # (n,) m, x + j y
    headings: Array  # (n,) rad, not wrapped

    @property
    def has_places(self) -> bool:
        return bool(np.isfinite(self.places).all())

    @property
    def has_headings(self) -> bool:
        return bool(np.isfinite(self.headings).all())

    @property
    def way(self) -> float:
        """m, summed in steps of 1 s. Shorter steps would add up the noise."""
        marks = np.arange(self.stamps[0], self.stamps[-1], SECOND)
        return float(np.abs(np.diff(self.at(marks).places)).sum())

    def at(self, stamps: Array) -> "Track":
        return Track(stamps, *(np.interp(stamps, self.stamps, each) for each in self[1:]))

    def only(self, kept: Array) -> "Track":
        return Track(*(each[kept] for each in self))

    def thinned(self, seconds: float) -> "Track":
        """Keep the first pose in each span of this length."""
        spans = (self.stamps - self.stamps[0] + 1000) // round(seconds * SECOND)
        return self.only(np.unique(spans, return_index=True)[1])

    def delayed(self, seconds: float) -> "Track":
        return self._replace(stamps=self.stamps + round(seconds * SECOND))

    def covers(self, stamps: Array) -> Array:
        return np.asarray((self.stamps[0] <= stamps) & (stamps <= self.stamps[-1]))

    def of_point(self, lever: complex) -> "Track":
        """Return the track of a point that lies so far forward and to the left."""
        swing = lever * np.exp(1j * self.headings) if lever else 0.0
        return self._replace(places=self.places + swing)

    def moved(self, turn: float, shift: complex) -> "Track":
        """Turn it about the origin, and then shift it."""
        return Track(self.stamps, self.places * np.exp(1j * turn) + shift, self.headings + turn)

    def from_first_pose(self) -> "Track":
        places = (self.places - self.places[0]) * np.exp(-1j * self.headings[0])
        return Track(self.stamps, places, self.headings - self.headings[0])


def wrapped(angles: Array) -> Array:
    return np.asarray(np.angle(np.exp(1j * angles)))


def headings_of(quaternions: Array) -> Array:
    """Take (n, 4) as x, y, z, w. The heading is that of the x axis, or of z if x is upright."""
    mats = Rotation.from_quat(quaternions).as_matrix()
    axis = mats[:, :, 0 if np.abs(mats[:, 2, 0]).mean() < UPRIGHT else 2]
    return np.unwrap(np.arctan2(axis[:, 1], axis[:, 0]))


class Poses(NamedTuple):
    """In a frame with z up."""

    stamps: Array  # (n,) ns
    positions: Array  # (n, 3) m
    quaternions: Array | None  # (n, 4) x, y, z, w

    def clean(self) -> "Poses":
        """Sort them, and drop what is no pose. Attitudes that are mostly missing go altogether."""
        good, quaternions = np.isfinite(self.positions[:, :2]).all(axis=1), self.quaternions
        if quaternions is not None:
            is_unit = np.abs(np.linalg.norm(quaternions, axis=1) - 1) < 0.1
            both = good & is_unit
            if 2 * both.sum() > good.sum() and np.ptp(quaternions[both], axis=0).max() > LEAST_TURN:
                good = both
            else:
                quaternions = None
        stamps, first = np.unique(self.stamps[good], return_index=True)
        kept = np.flatnonzero(good)[first]
        return Poses(
            stamps, self.positions[kept], None if quaternions is None else quaternions[kept]
        )

    def track(self) -> Track:
        none = np.full(len(self.stamps), np.nan)
        headings = none if self.quaternions is None else headings_of(self.quaternions)
        return Track(self.stamps, self.positions[:, 0] + 1j * self.positions[:, 1], headings)
