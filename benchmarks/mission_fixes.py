"""The campaign of missions with GNSS: the pose on the map must be no worse than the fixes.

A seed also draws a receiver, with lasting errors, a delay, jumps and outages, and a place on Earth.
The odometry's own checks are run as well, on the same filter.
"""

from argparse import Namespace
from functools import partial
from multiprocessing import Pool
from typing import NamedTuple

import mission_checks as checks
import missions
import numpy as np
from mission_checks import Estimate, Mission
from numpy.random import Generator
from scipy.signal import lfilter

from imu_array_ros.core.geodesy import LocalFrame
from imu_array_ros.core.navigation.on_map import OnMap
from imu_array_ros.core.simulate import START
from imu_array_ros.core.statistics import rms
from imu_array_ros.core.truth.track import Track, headings_of, wrapped
from imu_array_ros.core.types import SECOND, Array
from imu_array_ros.files.parameters import Parameters
from imu_array_ros.pipeline.inputs import FIX, ODOMETRY
from imu_array_ros.pipeline.pipeline import Stage
from imu_array_ros.recordings.arrays import ArrayRecording, stream_of
from imu_array_ros.recordings.replay import Replay
from imu_array_ros.recordings.side_streams import SideStream

RATES = 1, 1, 5, 10  # Hz
WORST_RATIO, ALLOWANCE = 1.1, 0.1
"""The limit of the pose's RMS error over the fixes', and the m that are added for what moves while
a fix is on its way. A lasting error cannot be averaged out, so the two are often much the same."""
KNOWN_HEADING = 0.2  # rad


class Receiver(NamedTuple):
    stream: SideStream
    places: Array  # of its fixes on the map
    datum: tuple[float, float, float]
    yaw: float  # rad by which the mission's world is turned on the map
    text: str


def draw_receiver(mission: Mission, rng: Generator) -> Receiver:
    vehicle, rate = mission.incident.robot.vehicle, float(rng.choice(RATES))
    sigma, memory = float(rng.choice([0.02, 0.5, 1.5, 3.0])), rng.uniform(15.0, 120.0)
    times = np.arange(rng.uniform(0, 1 / rate), vehicle.seconds, 1 / rate)
    kept = np.exp(-1 / rate / memory)
    shocks = rng.normal(0, sigma, (len(times), 3))
    shocks[1:] *= np.sqrt(1 - kept**2)
    errors = lfilter([1.0], [1.0, -kept], shocks, axis=0)
    errors += rng.normal(0, sigma * rng.uniform(0.03, 0.4), errors.shape)
    notes = [f"fixes at {rate:g} Hz", f"sigma {sigma:g} m for {memory:.0f} s"]

    for _ in range(rng.choice([0, 0, 1, 2])):
        start, seconds = rng.uniform(8, vehicle.seconds), rng.uniform(1, 8)
        size = rng.uniform(10, 40) * np.exp(2j * np.pi * rng.random())
        errors[(times > start) & (times < start + seconds), :2] += size.real, size.imag
        notes.append(f"a jump of {abs(size):.0f} m at {start:.0f} s for {seconds:.0f} s")
    sent = rng.random(len(times)) > rng.choice([0.0, 0.1])
    if rng.random() < 0.4:
        start, seconds = rng.uniform(20, vehicle.seconds - 20), rng.uniform(5, 25)
        sent &= (times < start) | (times > start + seconds)
        notes.append(f"an outage at {start:.0f} s for {seconds:.0f} s")

    yaw, delay = rng.uniform(-np.pi, np.pi), rng.uniform(0, 1.0) * rng.integers(2)
    positions = vehicle.pose(times)[0]
    places = (positions @ [1, 1j, 0]) * np.exp(1j * yaw) + errors @ [1, 1j, 0]
    local = np.column_stack([places.real, places.imag, positions[:, 2] + 2 * errors[:, 2]])
    datum = rng.uniform(-75, 75), rng.uniform(-180, 180), rng.uniform(1, 2000)
    stated = float(rng.choice([sigma, sigma, 0.0, 0.01, 2 * sigma]))
    values = np.column_stack([LocalFrame(datum).to_geodetic(local), np.full(len(times), stated)])
    if rng.random() < 0.2:
        values[:, 2] = np.nan
        notes.append("no altitude")
    stamps = START + np.round(times[sent] * SECOND).astype(np.int64)
    stream = SideStream(FIX, "fix", stamps, values[sent], stamps + round(delay * SECOND))
    notes += [f"stated as {stated:g}", f"{delay:.1f} s late"]
    return Receiver(stream, places[sent], datum, yaw, ", ".join(notes))


def ours(mission: Mission, receiver: Receiver) -> tuple[Estimate, Estimate]:
    """Return the pose in the odometry frame, and the one on the map, from one run."""
    log, parameters = mission.incident.log, Parameters()
    parameters.set("base_frame", "base_link")
    parameters.set("datum", receiver.datum)
    imus = {f"imu_{k}": (own.stamps, own.values) for k, own in enumerate(log.imus)}
    given = stream_of(ODOMETRY, log.wheels.stamped()), receiver.stream
    replay = Replay(ArrayRecording(imus, {}), parameters, Stage.INS, given=given)
    sources = replay.navigator, OnMap(replay.navigator)
    rows: tuple[list[list[float]], ...] = [], []
    last = 0
    for stamp, *_ in replay.samples():
        if stamp - last >= SECOND // 25:
            last = stamp
            for source, own in zip(sources, rows, strict=True):
                if source.has_solution:
                    position, _, (w, x, y, z), *_ = source.solution
                    variances = source.covariances().pose.diagonal()
                    own.append([stamp, *position, x, y, z, w, variances[:2].sum(), variances[5]])
    codes = {finding.code for finding in replay.findings()}

    def estimate(table: Array) -> Estimate:
        track = Track(
            table[:, 0].astype(np.int64), table[:, 1:3] @ [1, 1j], headings_of(table[:, 4:8])
        )
        return Estimate(track, table[:, 3], *np.sqrt(table[:, 8:].T), codes)

    return estimate(np.array(rows[0])), estimate(np.array(rows[1]))


def _newest_places(receiver: Receiver, stamps: Array) -> Array:
    """Return the place of the last fix that had come before each stamp."""
    newest = np.searchsorted(receiver.stream.arrivals, stamps) - 1
    return np.asarray(receiver.places[np.maximum(newest, 0)])


def map_failures(mission: Mission, receiver: Receiver, on_map: Estimate) -> list[str]:
    """At the stamp of each fix, the pose is held against that fix, which it has not got yet.

    While the heading is unknown, no method can tell where the robot has gone since the last fix.
    So there it is held against that one.
    """
    track, _, sigmas, heading_sigmas, _ = on_map
    true = checks.true_track(mission, track.stamps)[0].moved(receiver.yaw, 0j)
    misses, turns = (
        np.abs(track.places - true.places),
        np.abs(wrapped(track.headings - true.headings)),
    )
    kept = track.covers(receiver.stream.stamps)
    stamps = receiver.stream.stamps[kept]
    own = rms(np.interp(stamps, track.stamps, misses))
    is_blind = np.interp(stamps, track.stamps, heading_sigmas) > KNOWN_HEADING
    yardstick = np.where(is_blind, _newest_places(receiver, stamps), receiver.places[kept])
    theirs = rms(np.abs(yardstick - true.at(stamps).places))
    failed = [f"{own:.2f} m off (the fixes {theirs:.2f})"] * bool(
        own > WORST_RATIO * theirs + ALLOWANCE
    )
    scores = {
        "position": misses / np.hypot(sigmas, checks.POSITION_FLOOR),
        "heading": turns / np.hypot(heading_sigmas, checks.HEADING_FLOOR),
    }
    for name, score in scores.items():
        if score.max() > checks.WORST_SCORE:
            when = (track.stamps[score.argmax()] - START) / SECOND
            failed.append(f"map {name} off by {score.max():.1f} sigma at {when:.0f} s")
    return failed


def failures(seed: int, seconds: float = missions.DURATION) -> tuple[list[str], str]:
    """Return the checks that a seed fails, and what was drawn.

    A check of the odometry counts only if the mission passes all of them without fixes.
    """
    mission = missions.draw(seed, seconds)
    receiver = draw_receiver(mission, np.random.default_rng([seed, 41]))
    in_odom, on_map = ours(mission, receiver)
    failed = [f"odom: {line}" for line in missions.failures(mission, lambda _: in_odom)]
    if failed and missions.failures(mission):
        failed = []
    return failed + map_failures(mission, receiver, on_map), f"{mission.text}; {receiver.text}"


def _passes(seed: int, seconds: float) -> bool:
    failed, text = failures(seed, seconds)
    if failed:
        print(f"seed {seed}: {text}\n    {'; '.join(failed)}", flush=True)
    return not failed


def campaign(args: Namespace) -> None:
    seeds = range(args.seed, args.seed + args.missions)
    with Pool() as pool:
        results = pool.map(partial(_passes, seconds=60 * args.drive_minutes), seeds, 1)
    print(f"{sum(results)} of {len(results)} missions with fixes pass")
