"""imu_array/odom with wheel odometry on real drives, beside wheel speed with one gyro."""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import heading
import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.spatial.transform import Rotation

from imu_array_ros.cli.common import print_table
from imu_array_ros.core.navigation.navigator import Navigator
from imu_array_ros.core.statistics import rms
from imu_array_ros.core.types import ACCEL, GYRO, SECOND, Array, Samples
from imu_array_ros.files.parameters import Parameters
from imu_array_ros.recordings.opening import open_recording
from imu_array_ros.recordings.recording import Recording
from imu_array_ros.recordings.replay import Fusion, Navigation
from imu_array_ros.recordings.side_streams import Twists

DRIVES = ("car2/02", "car2/10", "formats/ros1_husky", "phone_highway")
HUSKY_ODOMETRY = "/husky_velocity_controller/odom"
EARTH_RADIUS = 6.371e6


class Route(NamedTuple):
    times: Array
    places: Array  # east + j north


class Run(NamedTuple):
    route: Route
    track: heading.Track
    end_covariance: Array  # (2, 2), of the level position


def opened(folder: Path) -> tuple[Recording, str]:
    """Return a drive's recording, and the source of its odometry."""
    if tables := sorted(folder.glob("imu_*.csv")):
        return open_recording([str(table) for table in tables]), str(folder / "odom.csv")
    return open_recording(folder), HUSKY_ODOMETRY


def true_route(folder: Path) -> Route:
    if (folder / "truth.tum").exists():
        table = np.loadtxt(folder / "truth.tum")
        return Route(table[:, 0], table[:, 1] + 1j * table[:, 2])
    from rosbags.highlevel import AnyReader

    with AnyReader(list(folder.glob("*.bag"))) as bag:
        wanted = [each for each in bag.connections if each.topic == "/fix"]
        fixes = [bag.deserialize(data, each.msgtype) for each, _, data in bag.messages(wanted)]
    times = np.array([fix.header.stamp.sec + fix.header.stamp.nanosec / SECOND for fix in fixes])
    north, east = np.radians([(fix.latitude, fix.longitude) for fix in fixes]).T
    places = (east - east[0]) * np.cos(north[0]) + 1j * (north - north[0])
    return Route(times, EARTH_RADIUS * places)


def run_of(navigator: Navigator, stamps: Iterable[int]) -> Run:
    """Note the navigator's output at each stamp of an iterator that advances it."""
    rows, version, covariance = [], None, np.zeros((6, 6))
    for stamp in stamps:
        if version != navigator.version:
            version, covariance = navigator.version, navigator.covariances().pose
        now, (w, *xyz) = navigator.solution, navigator.solution.quat_nb
        variances = covariance[3, 3] + covariance[4, 4], covariance[5, 5]
        rows.append((stamp / SECOND, *now.position_n[:2], *xyz, w, *now.rate_b, *variances))
    times, east, north, *_ = (table := np.array(rows)).T
    track = heading.Track(
        times, Rotation.from_quat(table[:, 3:7]), table[:, 7:10], *table[:, 10:].T
    )
    return Run(Route(times, east + 1j * north), track, covariance[:2, :2])


def ours(folder: Path) -> Run:
    recording, source = opened(folder)
    fusion = Fusion(recording, Parameters())
    navigation = Navigation(fusion, Parameters(), recording.twists(source))
    return run_of(navigation.navigator, navigation.stamps(fusion.blocks(recording.messages())))


def planar(samples: Samples, twists: Twists) -> Route:
    """Wheel speed along the heading of one gyro, less its bias at an opening rest, if any."""
    times, up = samples.stamps / SECOND, samples.values[:, ACCEL].mean(axis=0)
    speed = np.interp(times, twists.stamps / SECOND, twists.values[:, 0])
    rate = samples.values[:, GYRO] @ up / np.linalg.norm(up)
    if resting := int(np.argmax(np.abs(speed) > 0.05)):
        rate = rate - rate[:resting].mean()
    yaw = cumulative_trapezoid(rate, times, initial=0)
    return Route(times, cumulative_trapezoid(speed * np.exp(1j * yaw), times, initial=0))


def _paired(route: Route, truth: Route) -> tuple[Array, Array]:
    kept = (truth.times >= route.times[0]) & (truth.times <= route.times[-1])
    return np.interp(truth.times[kept], *route), truth.places[kept]


def _best_turn(own: Array, true: Array) -> complex:
    """Return the turn about the origin that brings the true places nearest to ours."""
    return complex(np.exp(1j * np.angle(np.vdot(true, own))))


def position_error(route: Route, truth: Route) -> float:
    """Return the level RMS after the best turn and shift, over the length of the way."""
    own, true = _paired(route, truth)
    own, true = own - own.mean(), true - true.mean()
    seconds = np.arange(truth.times[0], truth.times[-1])  # shorter steps would add up the noise
    way = np.abs(np.diff(np.interp(seconds, *truth))).sum()
    return float(rms(np.abs(own - _best_turn(own, true) * true)) / way)


def end_error(run: Run, truth: Route) -> tuple[float, float]:
    """Return the end point's error in m and in sigma. The first tenth of the way gives the turn."""
    own, true = _paired(run.route, truth)
    own, true = own - own[0], true - true[0]
    way = np.cumsum(np.abs(np.diff(own, prepend=0)))
    early = way < way[-1] / 10
    miss = own[-1] - _best_turn(own[early], true[early]) * true[-1]
    error = np.array([miss.real, miss.imag])
    return abs(miss), float(np.sqrt(error @ np.linalg.solve(run.end_covariance, error)))


def compare(recordings: Path) -> None:
    rows = [["", "error, % of the way", "planar", "end point, m", "/ sigma", "tilt, deg"]]
    for name in DRIVES:
        folder = recordings / name
        run, truth, (recording, source) = ours(folder), true_route(folder), opened(folder)
        twists = recording.twists(source)
        peers = [position_error(planar(own, twists), truth) for own in recording.load().values()]
        tilt = ""
        if name == "phone_highway":  # the others' truths have none
            tilt = f"{heading.scores(run.track, heading.Truth.read(folder)).tilt:.2f}"
        figures = [100 * position_error(run.route, truth), *end_error(run, truth)]
        ours_text, *end = (f"{each:.2f}" for each in figures)
        rows.append([name, ours_text, ", ".join(f"{100 * each:.2f}" for each in peers), *end, tilt])
    print_table(rows)
