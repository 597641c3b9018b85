"""imu_array/map_pose on real cars: with fixes, through a minute without, and with no odometry."""

from functools import partial
from multiprocessing import Pool
from pathlib import Path
from typing import NamedTuple

import numpy as np
from odometry import opened

from imu_array_ros.api import dead_reckon
from imu_array_ros.cli.common import print_table
from imu_array_ros.core.geodesy import LocalFrame
from imu_array_ros.core.statistics import rms
from imu_array_ros.core.truth.track import Track, headings_of, wrapped
from imu_array_ros.core.types import SECOND, Array
from imu_array_ros.pipeline.inputs import FIX
from imu_array_ros.recordings.truths import read_truth

CARS = "city_car", "hill_car", "car2/04", "car2/07"
GAIN, SCALE = 1.02, 1.03
"""The gyros and the speed are made wrong by these factors, so that the fixes must teach them."""
FIRST_OUTAGE, OUTAGE = 150, 60  # s
SETTLING_WAY = 50.0  # m
CRUISING = 3.0
"""m/s. At a lower speed, the course that stands for the true heading is too rough."""
STRAIGHT, COURSE_SIGMA = np.radians([3.0, 0.5])
"""Per second: in a tighter curve the antenna travels askew. And the doubt of the course itself."""
CURVE = np.radians(45.0)
ROUGH = "car2/04", "car2/07"
"""Their truth is too rough for a course."""


class Drive(NamedTuple):
    imus: dict[str, tuple[Array, Array]]
    odometry: tuple[Array, Array]
    fixes: tuple[Array, Array]  # one a second
    truth: Track  # on the map of those fixes
    fix_places: Array


class Result(NamedTuple):
    track: Track
    sigmas: Array  # (n,) m, the root of the sum of both level variances
    heading_sigmas: Array


def load(folder: Path) -> Drive:
    """The truth has an origin of its own, so it is moved onto the mean of the fixes."""
    recording, twists = opened(folder)
    imus = {n: (s.stamps, s.values * np.repeat([GAIN, 1], 3)) for n, s in recording.load().items()}
    fixes = recording.side_stream(FIX, str(folder / "fix.csv"))
    fixes = fixes.only(np.isfinite(fixes.values[:, 0]))
    seconds = np.round((fixes.stamps - fixes.stamps[0]) / SECOND, 1) // 1
    fixes = fixes.only(np.unique(seconds, return_index=True)[1])
    places = LocalFrame(fixes.values[0, :3]).to_local(fixes.values[:, :3]) @ [1, 1j, 0]
    truth = read_truth(recording, str(folder / "truth.tum")).track()
    truth = truth.moved(0.0, (places - truth.at(fixes.stamps).places).mean())
    return Drive(
        imus, (twists.stamps, SCALE * twists.values), (fixes.stamps, fixes.values), truth, places
    )


def outages(drive: Drive) -> list[tuple[int, int]]:
    """Each minute in turn. A drive that is too short for that loses its last."""
    last = drive.fixes[0][-1] // SECOND
    starts = range(FIRST_OUTAGE, last - OUTAGE + 1, OUTAGE) or [last - OUTAGE]
    return [(start * SECOND, (start + OUTAGE) * SECOND) for start in starts]


def ours(drive: Drive, has_wheels: bool, outage: tuple[int, int] | None = None) -> Result:
    """With an outage, the run ends with that."""
    start, end = outage or (np.inf, np.inf)

    def until(series: tuple[Array, Array], stamp: float) -> tuple[Array, Array]:
        return series[0][series[0] < stamp], series[1][series[0] < stamp]

    out = dead_reckon(
        {name: until(own, end + SECOND) for name, own in drive.imus.items()},
        odometry=drive.odometry if has_wheels else None,
        fixes=until(drive.fixes, start),
        base_frame="base_link" * has_wheels,
        datum=drive.fixes[1][0, :3].tolist(),
    )
    track = Track(out.stamps, out.positions @ [1, 1j, 0], headings_of(out.quaternions))
    return Result(track, np.hypot(*out.sigmas[:, :2].T), out.sigmas[:, 8])


def end_of_outage(drive: Drive, result: Result, outage: tuple[int, int]) -> tuple[float, ...]:
    """Return the error, the outage's way, and the error's sigma, in m."""
    true = drive.truth.at(np.arange(outage[0], outage[1] + 1, SECOND))
    miss = abs(result.track.at(true.stamps).places[-1] - true.places[-1])
    way = np.abs(np.diff(true.places)).sum()
    return miss, way, np.interp(outage[1], result.track.stamps, result.sigmas)


def position_errors(drive: Drive, track: Track) -> tuple[float, float]:
    """Return the RMS distance from the truth of a track, and of the fixes, at the fixes' stamps."""
    kept = track.covers(drive.fixes[0]) & drive.truth.covers(drive.fixes[0])
    true = drive.truth.at(drive.fixes[0][kept])
    own, fixes = track.at(true.stamps).places, drive.fix_places[kept]
    return float(rms(np.abs(own - true.places))), float(rms(np.abs(fixes - true.places)))


def heading_errors(drive: Drive, result: Result, has_wheels: bool) -> tuple[Array, Array, Array]:
    """Return the errors against the course, their sigmas, and which of them count.

    The course stands for the heading only while the car cruises straight on. With wheels the errors
    count after `SETTLING_WAY`. Without, they count after two curves, and their mean is taken out,
    since that is the array's yaw on the car.
    """
    true = drive.truth.only(result.track.covers(drive.truth.stamps)).thinned(1.0)
    steps = np.diff(true.places)
    middles = true.stamps[:-1] + np.diff(true.stamps) // 2
    is_fast = np.abs(steps) > CRUISING * np.diff(true.stamps) / SECOND
    courses, middles = np.unwrap(np.angle(steps[is_fast])), middles[is_fast]
    errors = wrapped(result.track.at(middles).headings - courses)
    is_straight = np.abs(np.gradient(courses, middles / SECOND)) < STRAIGHT
    if has_wheels:
        counts = (np.cumsum(np.abs(steps)) > SETTLING_WAY)[is_fast]
    else:
        turned = np.cumsum(np.abs(np.diff(courses, prepend=courses[0])))
        counts = turned > min(2 * CURVE, np.ptp(courses))
        errors = wrapped(errors - np.angle(np.exp(1j * errors[counts & is_straight]).sum()))
    sigmas = np.hypot(np.interp(middles, result.track.stamps, result.heading_sigmas), COURSE_SIGMA)
    return errors[is_straight], sigmas[is_straight], counts[is_straight]


def _row(recordings: Path, case: tuple[str, bool]) -> list[str]:
    name, has_wheels = case
    drive = load(recordings / name)
    whole = ours(drive, has_wheels)
    errors, sigmas, counts = heading_errors(drive, whole, has_wheels)
    ends = [end_of_outage(drive, ours(drive, has_wheels, each), each) for each in outages(drive)]
    misses, ways, end_sigmas = np.transpose(ends)
    headings = (
        *np.degrees([rms(errors[counts]), np.abs(errors[counts]).max()]),
        np.abs(errors / sigmas).max(),
    )
    return [
        name + ", no odometry" * (not has_wheels),
        *(f"{error:.2f}" for error in position_errors(drive, whole.track)),
        *("-" if name in ROUGH else f"{each:.1f}" for each in headings),
        f"{100 * misses.sum() / ways.sum():.2f}",
        f"{100 * (misses / ways).mean():.2f}",
        f"{(misses / end_sigmas).max():.1f}",
    ]


def compare(recordings: Path) -> None:
    head = ["drive", "from the truth, m", "the fixes", "heading, deg: RMS", "worst", "/ sigma"]
    head += ["outages, % of their way", "mean of each one's %", "worst / sigma"]
    with Pool() as pool:
        cases = [(name, has_wheels) for has_wheels in (True, False) for name in CARS]
        print_table([head, *pool.map(partial(_row, recordings), cases, 1)])
