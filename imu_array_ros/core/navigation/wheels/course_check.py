"""Whether the twist is in the vehicle's axes, as it must be, or in the world's."""

from imu_array_ros.core.navigation.wheels.intervals import Interval
from imu_array_ros.core.navigation.wheels.twists import Twist

COURSE_MEMORY = 30.0
"""s of travel over which its direction is compared with the heading."""
CRAWL = 0.2
"""m/s. The direction of a slower speed is partly noise, and so counts less."""
STEADY, UNSTEADY = 0.95, 0.8
"""The mean of unit vectors is longer than the first if they agree, and below the second if not."""


class CourseCheck:
    """Tells a twist in the world's axes: its direction turns with the vehicle.

    In the vehicle's own axes the direction stays, or changes in no relation to the heading.
    Directions are squared, so that reversing does not count as a change.
    """

    def __init__(self) -> None:
        self.is_in_world_axes = False
        self._as_read = self._less_heading = 0j  # fading means of the squared direction
        self._weight = 0.0  # the length that such a mean has if the direction never changes

    def add(self, interval: Interval, wheels: Twist) -> None:
        speed = abs(wheels.level)
        if not speed:
            return
        direction = wheels.level / speed
        share = min(speed / CRAWL, 1.0) * interval.seconds / COURSE_MEMORY
        self._weight += share * (1 - self._weight)
        self._as_read += share * (direction**2 - self._as_read)
        self._less_heading += share * ((direction / interval.direction) ** 2 - self._less_heading)
        as_read, less_heading = abs(self._as_read), abs(self._less_heading)
        if less_heading > STEADY * self._weight and as_read < UNSTEADY * self._weight:
            self.is_in_world_axes = True
        elif as_read > STEADY * self._weight and less_heading < UNSTEADY * self._weight:
            self.is_in_world_axes = False
