"""imu_array/odom on real drives, beside each sensor alone and the plain method on each gyro."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from imu_array_ros.cli.common import print_table
from imu_array_ros.core.statistics import rms
from imu_array_ros.core.truth.plain import plain
from imu_array_ros.core.types import SECOND, Array, Samples
from imu_array_ros.files.parameters import Parameters
from imu_array_ros.pipeline.pipeline import Stage
from imu_array_ros.recordings.opening import open_recording
from imu_array_ros.recordings.recording import MemoryRecording, Recording
from imu_array_ros.recordings.replay import Replay
from imu_array_ros.recordings.side_streams import SideStream

WITH_RTK = ("car2/02", "car2/04", "car2/07", "car2/10", "campus_robot", "hill_car", "city_car")
DRIVES = (
    *WITH_RTK,
    *("town_car", "husky2", "formats/ros1_husky", "corridor_robot", "auv/1", "auv/5"),
    "phone_highway",
)
TOPICS = {
    "ros1_husky": "/husky_velocity_controller/odom",
    "ros1_jackal": "/jackal_velocity_controller/odom",
    "ros2_turtlebot3": "/odom",
}
RESTS = {"town_car": 20.0, "hill_car": 24.0, "city_car": 6.0}
"""s of opening rest, where the speed's noise floor hides it from the plain method."""
EARTH_RADIUS = 6.371e6


class Route(NamedTuple):
    times: Array
    places: Array  # east + j north


class Run(NamedTuple):
    route: Route
    headings: Array
    end_covariance: Array  # (2, 2), of the level position
    codes: set[str]  # of the odometry's findings


def opened(folder: Path) -> tuple[Recording, SideStream]:
    if tables := sorted(folder.glob("imu_*.csv")):
        recording = open_recording([str(table) for table in tables])
        return recording, recording.twists(str(folder / "odom.csv"))
    recording = open_recording(folder)
    return recording, recording.twists(TOPICS[folder.name])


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


def ours(recording: Recording, twists: SideStream, is_base: bool = True) -> Run:
    """Return the pose of the odometry's own frame, or else of the array."""
    parameters = Parameters()
    parameters.set("base_frame", (twists.frame or "base_link") * is_base)
    replay = Replay(recording, parameters, Stage.INS, given=[twists])
    navigator, rows = replay.navigator, []
    for stamp, *_ in replay.samples():
        (east, north, _), _, (w, x, y, z), *_ = navigator.solution
        rows.append((stamp / SECOND, east, north, x, y, z, w))
    times, east, north, *_ = (table := np.array(rows)).T
    forward = Rotation.from_quat(table[:, 3:]).apply([1.0, 0.0, 0.0])
    return Run(
        Route(times, east + 1j * north),
        np.unwrap(np.arctan2(forward[:, 1], forward[:, 0])),
        navigator.covariances().pose[:2, :2],
        {finding.code for finding in replay.filter_findings()},
    )


def plain_route(folder: Path, samples: Samples, twists: SideStream) -> Route:
    track = plain([samples], (twists.stamps, twists.values), RESTS.get(folder.name))
    return Route(track.stamps / SECOND, track.places)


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


def _percent(routes: list[Route], truth: Route) -> str:
    return ", ".join(f"{100 * position_error(route, truth):.2f}" for route in routes)


def compare(recordings: Path) -> None:
    rows = [["% of the way", "ours", "each sensor alone", "plain", "end, m", "/ sigma", "findings"]]
    for name in DRIVES:
        folder = recordings / name
        (recording, twists), truth = opened(folder), true_route(folder)
        run, sensors = ours(recording, twists), recording.load()
        alone = [MemoryRecording({each: sensors[each]}, name) for each in sensors]
        routes = (
            [run.route],
            [ours(each, each.adopted(twists)).route for each in alone if len(alone) > 1],
            [plain_route(folder, own, twists) for own in sensors.values()],
        )
        end = [f"{each:.1f}" for each in end_error(run, truth)]
        codes = " ".join(sorted(code.removeprefix("odometry_") for code in run.codes))
        rows.append([name, *(_percent(each, truth) for each in routes), *end, codes])
    print_table(rows)
