"""What an odometry must achieve on a mission. Each check yields a line for each way it fails."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from mission_events import Incident

from imu_array_ros.core.simulate import START
from imu_array_ros.core.statistics import rms
from imu_array_ros.core.truth.plain import plain
from imu_array_ros.core.truth.track import Track
from imu_array_ros.core.types import SECOND, Array

LATEST_START = 2.5
"""s. The fusion and the alignment need about a second each."""
LONGEST_GAP = 0.3
"""s between two poses. A controller commonly waits no longer for a transform."""
RESUMING = 0.5
"""s that the output may take to resume once the IMUs are back."""
WORST_RATIO = 1.5
"""The limit of an error over the plain method's. The allowances below are added, since the plain
method's errors sometimes cancel by luck."""
POSITION_ALLOWANCE, WAY_SHARE = 0.05, 0.003
"""m, and a share of the whole way: what a slightly different gyro bias does to the track."""
HEADING_ALLOWANCE, HEADING_DRIFT = np.radians(0.25), 1e-4
"""rad, and rad/s of the mission: two sound estimates of a bias from a short rest differ so much."""
STEP, STEP_SHARE = 5.0, 0.02
"""s for which a local planner relies on the pose, and the allowance as a share of the longest such
step. That is twice the usual scale error."""
EVENT_ALLOWANCE, BRIDGE_ERROR = 0.1, 0.03
"""m lost before an event is noticed, and m/s^2 by which accelerometers err while they stand in for
the wheels. That is a tilt error of 0.2 degrees."""
WHEEL_TURN_SHARE, WHEEL_LAG = 0.1, 0.2
"""While the wheels stand in for the gyros, they may miss this share of a turn, and lag by this many
s and a period. Their delay and a rolling mean each take up to half of that time."""
WORST_SCORE = 4.0
"""The limit of an error over the published sigma. A normal error exceeds it once in 16,000."""
POSITION_FLOOR, HEADING_FLOOR = 0.02, np.radians(0.2)
"""m and rad that are added to sigma in squares, since it starts at zero."""
STANDING_SHIFT, STANDING_TURN = 0.01, np.radians(0.2)
"""m and rad by which a pose may move in a whole standstill: well within a costmap's cell."""
STOPPING = 1.5
"""s that it may take to notice a stop or the end of an event, beside two periods of the source."""
HEIGHT_ALLOWANCE, HEIGHT_SHARE = 0.1, 0.003
"""m, and a share of the way so far. A height that drifts takes obstacles out of a voxel map."""
LEVELLING = 10.0
"""s after a start in motion in which the height is not judged, since the tilt is still unknown."""
NO_BLAME = {"odometry_backwards"}
"""It is also the right notice for an array that faces backwards."""
NAMES_OF_EVENTS = {"odometry_slip", "odometry_frozen", "odometry_lifted"}
"""Any of these tells the user that the wheels did not show the motion."""


class Mission(NamedTuple):
    incident: Incident
    rest: float  # s at the start; 0 for a start in motion
    start: float  # of the event, s; infinite if there is none
    text: str


class Estimate(NamedTuple):
    """What a method says of the vehicle. Each array has a row for each stamp of the track."""

    track: Track
    heights: Array  # m
    position_sigmas: Array  # m, the root of the sum of both level variances
    heading_sigmas: Array  # rad
    codes: set[str]  # of its findings


class Errors(NamedTuple):
    position: Array  # m
    heading: Array  # rad
    step: float  # m, the worst of a STEP, seen from the pose at its start


def true_track(mission: Mission, stamps: Array) -> tuple[Track, Array]:
    """Return the vehicle's level track, and its heights."""
    positions, attitudes = mission.incident.robot.vehicle.pose((stamps - START) / SECOND)
    headings = np.unwrap(attitudes.as_euler("xyz")[:, 2])
    return Track(stamps, positions[:, 0] + 1j * positions[:, 1], headings), positions[:, 2]


class Trial:
    """An estimate beside the truth and the plain method, at the stamps of its poses.

    If the vehicle moves before the first pose, each track counts from its own pose at that stamp.
    """

    def __init__(self, mission: Mission, estimate: Estimate) -> None:
        self.mission, self.incident, self.estimate = mission, mission.incident, estimate
        self.vehicle, stamps = self.incident.robot.vehicle, estimate.track.stamps
        self.times = (stamps - START) / SECOND
        self.period = 1 / self.incident.robot.source.rate
        self.end = mission.start + self.incident.seconds
        log = self.incident.plain_log or self.incident.log
        true, self.true_heights = true_track(mission, stamps)
        tracks = [true, estimate.track, plain(log.imus, log.wheels.stamped(), mission.rest)]
        tracks[2] = tracks[2].at(stamps)
        if self.times[0] > mission.rest:
            tracks = [each.from_first_pose() for each in tracks]
        self.true = tracks[0]
        self.way = np.r_[0.0, np.cumsum(np.abs(np.diff(self.true.places)))]
        self.ahead = np.minimum(np.searchsorted(self.times, self.times + STEP), len(stamps) - 1)
        self.own, self.plain = (self._errors(each) for each in tracks[1:])

    def _errors(self, track: Track) -> Errors:
        own, true = (
            (places[self.ahead] - places) * np.exp(-1j * headings)
            for _, places, headings in (track, self.true)
        )
        heading = np.abs(np.angle(np.exp(1j * (track.headings - self.true.headings))))
        return Errors(np.abs(track.places - self.true.places), heading, np.abs(own - true).max())

    def ratios(self) -> tuple[float, float]:
        """Return the RMS errors of position and heading over the plain method's."""
        own, theirs = self.own, self.plain
        return rms(own.position) / rms(theirs.position), rms(own.heading) / rms(theirs.heading)


def _unseen_way(trial: Trial) -> float:
    """Return the m that a live method may miss between two samples, and during an event.

    The plain method interpolates between samples, and so looks ahead.
    """
    times = trial.incident.robot.log.wheels.times
    velocity = trial.vehicle.speed(times) + 1j * trial.vehicle.sideways(times)
    way = float(np.abs(np.diff(velocity) * np.diff(times)).max() / 2)
    if np.isfinite(trial.end):
        bridge = trial.incident.seconds + 2 * trial.period
        way += EVENT_ALLOWANCE + BRIDGE_ERROR * bridge**2 / 2
    return way


def _unseen_turn(trial: Trial) -> float:
    """Return the rad that may be lost while the IMUs are away."""
    if not trial.incident.silences_imus:
        return 0.0
    rates = trial.vehicle.turn(np.linspace(trial.mission.start - trial.period, trial.end))
    turn = np.abs(rates).mean() * trial.incident.seconds
    return float(WHEEL_TURN_SHARE * turn + (WHEEL_LAG + trial.period) * np.ptp(rates))


def continuity(trial: Trial) -> Iterator[str]:
    if trial.times[0] > LATEST_START:
        yield f"begins at {trial.times[0]:.1f} s"
    edges = np.r_[trial.times, trial.vehicle.seconds]
    gaps = np.diff(edges)
    if trial.incident.silences_imus:
        gaps -= np.diff(edges.clip(trial.mission.start, trial.end + RESUMING))
    if gaps.max() > LONGEST_GAP:
        yield f"a gap of {gaps.max():.1f} s at {edges[gaps.argmax()]:.0f} s"


def accuracy(trial: Trial) -> Iterator[str]:
    way, turn = _unseen_way(trial), _unseen_turn(trial)
    later = trial.true.places[trial.times >= min(trial.mission.start, trial.times[-1])]
    reach, stride = np.abs(later - later[0]).max(), (trial.way[trial.ahead] - trial.way).max()
    allowances = {
        ("position", "m"): POSITION_ALLOWANCE + WAY_SHARE * trial.way[-1] + way + turn * reach,
        ("heading", "deg"): HEADING_ALLOWANCE + HEADING_DRIFT * trial.vehicle.seconds + turn,
        ("step", "m"): POSITION_ALLOWANCE + (STEP_SHARE + turn) * stride + way,
    }
    for (name, unit), allowance in allowances.items():
        own, theirs = (rms(getattr(each, name)) for each in (trial.own, trial.plain))
        if own > (limit := WORST_RATIO * theirs + allowance):
            own, theirs, limit = (np.degrees if unit == "deg" else np.array)([own, theirs, limit])
            yield f"{name} error {own:.2f} {unit} (plain {theirs:.2f}, limit {limit:.2f})"


def honesty(trial: Trial) -> Iterator[str]:
    scores = {
        "position": trial.own.position / np.hypot(trial.estimate.position_sigmas, POSITION_FLOOR),
        "heading": trial.own.heading / np.hypot(trial.estimate.heading_sigmas, HEADING_FLOOR),
    }
    for name, score in scores.items():
        if score.max() > WORST_SCORE:
            yield f"{name} off by {score.max():.1f} sigma at {trial.times[score.argmax()]:.0f} s"


def _standstills(trial: Trial) -> list[Array]:
    """Return the rows of each standstill, from the time when a method can know of it.

    After a start in motion the first one is left out, since a bias and a slow turn look alike.
    """
    vehicle, times, settling = trial.vehicle, trial.times, STOPPING + 2 * trial.period
    parts = vehicle.speed, vehicle.sideways, vehicle.turn, vehicle.climb
    stands = sum(np.abs(part(times)) for part in parts) < 1e-9
    stands &= (times < trial.mission.start) | (times > trial.end + trial.period)
    runs = np.split(np.arange(len(times)), np.flatnonzero(np.diff(stands)) + 1)
    settled = [rows[times[rows] > times[rows[0]] + settling] for rows in runs if stands[rows[0]]]
    return [rows for rows in settled if len(rows)][0 if trial.mission.rest else 1 :]


def standing(trial: Trial) -> Iterator[str]:
    _, places, headings = trial.estimate.track
    for rows in _standstills(trial):
        shift, turn = (np.abs(each[rows] - each[rows[0]]).max() for each in (places, headings))
        if shift > STANDING_SHIFT or turn > STANDING_TURN:
            when = trial.times[rows[0]]
            yield f"moves {shift:.3f} m and {np.degrees(turn):.2f} deg standing at {when:.0f} s"
            return


def height(trial: Trial) -> Iterator[str]:
    if np.ptp(trial.true_heights) > HEIGHT_ALLOWANCE / 10:  # hills, or it is carried
        return
    if trial.mission.rest:
        drift, way = np.abs(trial.estimate.heights), trial.way
    else:
        k = min(int(np.searchsorted(trial.times, LEVELLING)), len(trial.times) - 1)
        drift, way = np.abs(trial.estimate.heights[k:] - trial.estimate.heights[k]), trial.way[k:]
    if (over := drift > HEIGHT_ALLOWANCE + HEIGHT_SHARE * way).any():
        yield f"height off by {drift[over].max():.2f} m on a flat floor"


def findings(trial: Trial) -> Iterator[str]:
    codes = trial.estimate.codes - NO_BLAME
    blamed = sorted(c for c in codes if c.startswith("odometry_") or c == "turn_mismatch")
    if blamed and not trial.incident.spoils_wheels:
        yield f"blames sound wheels: {', '.join(blamed)}"
    if trial.incident.must_be_named and not codes & NAMES_OF_EVENTS:
        yield "does not name the event"


ALL: list[Callable[[Trial], Iterator[str]]] = [
    *(continuity, accuracy, honesty, standing, height, findings)
]
