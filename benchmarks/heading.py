"""Heading and tilt of real arrays on vehicles, beside their sensors alone and VQF on their mean."""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.spatial.transform import Rotation, Slerp

from imu_array_ros.cli.common import print_table
from imu_array_ros.core.navigation.aligner import Aligner
from imu_array_ros.core.rotations import shortest_turn
from imu_array_ros.core.statistics import rms
from imu_array_ros.core.types import ACCEL, GYRO, SECOND, Array, Row, Samples
from imu_array_ros.files.parameters import Parameters
from imu_array_ros.pipeline.pipeline import Stage
from imu_array_ros.recordings.opening import open_recording
from imu_array_ros.recordings.recording import MemoryRecording
from imu_array_ros.recordings.replay import Replay

DRIVES = (
    *(f"dot4_weave/{n}" for n in ("02", "03", "09", "17")),
    *("dot4_dashes", "dot5_rtk/h", "dot5_rtk/i", "magpie5_wander", "car2/02", "car2/10"),
)
SETTLING = 10.0
"""s at the start of a recording that do not count."""
UP = np.array([0.0, 0.0, 1.0])


class Truth(NamedTuple):
    times: Array
    rotations: Rotation
    is_course: bool  # only the course over ground is known, and no tilt

    @classmethod
    def read(cls, folder: Path) -> "Truth":
        table, text = np.loadtxt(folder / "truth.tum"), (folder / "truth.tum").read_text()
        table = table[np.unique(table[:, 0], return_index=True)[1]]
        return cls(table[:, 0], Rotation.from_quat(table[:, 4:]), "course over ground" in text)


class Track(NamedTuple):
    """What a filter has published."""

    times: Array
    rotations: Rotation
    samples: Array  # (n, 6)
    tilt_variances: Array
    heading_variances: Array


class Scores(NamedTuple):
    """In degrees. What the truth or the filter cannot give is NaN."""

    drift: float  # per minute
    drift_over_sigma: float
    tilt: float
    tilt_over_sigma: float
    jump: float


def track_of(aligner: Aligner, stream: Iterable[tuple[int, Row, Row]]) -> Track:
    """Note the aligner's output at each sample of a stream that advances it."""
    rows = []
    for stamp, values, variances in stream:
        corrected, _, quat = aligner.corrected(values, variances)
        east, north, up = aligner.covariance[::4]
        rows.append((stamp / SECOND, *quat, *corrected, east + north, up))
    table = np.array(rows)
    return Track(table[:, 0], Rotation.from_quat(table[:, 1:5]), table[:, 5:11], *table[:, 11:].T)


def ours(samples: dict[str, Samples]) -> Track:
    replay = Replay(MemoryRecording(samples, "trial"), Parameters(), Stage.ALIGNMENT)
    return track_of(replay.aligner, (sample[:3] for sample in replay.samples()))


def vqf_on_mean(samples: dict[str, Samples]) -> Track:
    from vqf import VQF

    sensors = [own.clean() for own in samples.values()]
    first, last = max(own.stamps[0] for own in sensors), min(own.stamps[-1] for own in sensors)
    period = float(np.median(np.diff(sensors[0].stamps))) / SECOND
    times = np.arange(first / SECOND, last / SECOND, period)
    mean = np.mean([_at(times, own.stamps / SECOND, own.values) for own in sensors], axis=0)
    gyro, accel = (np.ascontiguousarray(part) for part in np.hsplit(mean, 2))
    quats = VQF(period).updateBatch(gyro, accel)["quat6D"][:, [1, 2, 3, 0]]
    unknown = np.full(len(times), np.nan)
    return Track(times + period / 2, Rotation.from_quat(quats), mean, unknown, unknown)


def _at(wanted: Array, times: Array, values: Array) -> Array:
    return np.transpose([np.interp(wanted, times, column) for column in values.T])


def _mounting(track: Track, truth: Truth) -> Rotation:
    """Return the turn from the truth's axes to the sensor's. It uses no filter's attitude."""
    if truth.is_course:
        force = track.samples[:, ACCEL].mean(axis=0)
        return Rotation.from_matrix(shortest_turn(UP, force / np.linalg.norm(force)))
    edges = np.arange(max(track.times[0], truth.times[0]), truth.times[-1], 0.2)
    edges = edges[edges < track.times[-1]]
    angles = cumulative_trapezoid(track.samples[:, GYRO], track.times, axis=0, initial=0)
    measured = np.diff(_at(edges, track.times, angles), axis=0)
    poses = Slerp(truth.times, truth.rotations)(edges)
    true = (poses[:-1].inv() * poses[1:]).as_rotvec()
    return Rotation.align_vectors(measured - measured.mean(axis=0), true - true.mean(axis=0))[0]


def largest_jump(track: Track) -> float:
    """Return the largest turn about the vertical between two samples that the rates do not give."""
    rates = track.samples[:, GYRO]
    steps = Rotation.from_rotvec((rates[1:] + rates[:-1]) / 2 * np.diff(track.times)[:, None])
    unexplained = track.rotations[1:] * (track.rotations[:-1] * steps).inv()
    return float(np.abs(unexplained.as_rotvec()[:, 2]).max())


def scores(track: Track, truth: Truth) -> Scores:
    kept = (truth.times > track.times[0] + SETTLING) & (truth.times < track.times[-1])
    times, true = truth.times[kept], truth.rotations[kept]
    errors = Slerp(track.times, track.rotations)(times) * _mounting(track, truth) * true.inv()
    quats = errors.as_quat()
    heading = np.unwrap(2 * np.arctan2(quats[:, 2], quats[:, 3]))
    span = 10.0 if truth.is_course else 0.5
    first, last = times < times[0] + span, times > times[-1] - span
    change = abs(heading[last].mean() - heading[first].mean())
    minutes = (times[last].mean() - times[first].mean()) / 60
    variances = np.interp(times, track.times, track.heading_variances)
    growth = np.sqrt(abs(variances[last].mean() - variances[first].mean()))
    tilt = np.arccos(np.clip(errors.apply(UP)[:, 2], -1, 1)) + (np.nan if truth.is_course else 0)
    sigmas = np.sqrt(np.interp(times, track.times, track.tilt_variances))
    return Scores(
        np.degrees(change) / minutes,
        change / growth,
        np.degrees(rms(tilt)),
        rms(tilt / sigmas),
        np.degrees(largest_jump(track)),
    )


def compare(recordings: Path) -> None:
    heads = ["degrees", "drift a minute", "/ sigma", "alone", "VQF"]
    rows = [[*heads, "tilt", "/ sigma", "alone", "VQF", "largest jump"]]
    for name in DRIVES:
        folder = recordings / name
        samples = open_recording([str(file) for file in sorted(folder.glob("imu_*.csv"))]).load()
        truth = Truth.read(folder)
        array, peer = scores(ours(samples), truth), scores(vqf_on_mean(samples), truth)
        singles = [scores(ours({sensor: own}), truth) for sensor, own in samples.items()]
        alone = Scores(*np.mean(singles, axis=0))
        if name.startswith("car2"):  # its sensors' axes differ, so their mean is no IMU
            peer = Scores(*[np.nan] * 5)
        figures = [array.drift, array.drift_over_sigma, alone.drift, peer.drift]
        figures += [array.tilt, array.tilt_over_sigma, alone.tilt, peer.tilt, array.jump]
        rows.append([name, *("" if np.isnan(each) else f"{each:.2f}" for each in figures)])
    print_table(rows)
