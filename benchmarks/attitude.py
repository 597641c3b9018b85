"""The tilt in imu_array/data beside VQF's and Madgwick's, against optical truth; then `heading`."""

import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import compass
import heading
import numpy as np
from scipy.spatial.transform import Rotation, Slerp

from imu_array_ros.cli.common import print_table
from imu_array_ros.core.statistics import rms
from imu_array_ros.core.types import SECOND, Array, Samples
from imu_array_ros.files.parameters import Parameters
from imu_array_ros.pipeline.pipeline import Stage
from imu_array_ros.recordings.opening import open_recording
from imu_array_ros.recordings.recording import MemoryRecording
from imu_array_ros.recordings.replay import Replay

TRIALS = [f"broad/{n}" for n in ("01", "05", "08", "11", "14", "16", "24", "26")]


class Trial(NamedTuple):
    samples: Samples
    times: Array  # of the truth, s
    positions: Array
    rotations: Rotation
    phases: list[tuple[float, float]]  # of movement

    @classmethod
    def read(cls, folder: Path) -> "Trial":
        (samples,) = open_recording(folder / "imu_1.csv").load().values()
        truth, text = np.loadtxt(folder / "truth.tum"), (folder / "truth.tum").read_text()
        phases = [(float(a), float(b)) for a, b in re.findall(r"# moving (\S+) (\S+)", text)]
        phases = phases or [(samples.stamps[0] / SECOND + 10.0, np.inf)]
        return cls(samples, truth[:, 0], truth[:, 1:4], Rotation.from_quat(truth[:, 4:]), phases)

    def tilt_errors(self, times: Array, quats: Array) -> tuple[Array, Array]:
        """Return the times of the truth in motion, and the inclination errors at them."""
        moving = np.any([(self.times >= a) & (self.times <= b) for a, b in self.phases], axis=0)
        kept = moving & (self.times > times[0]) & (self.times < times[-1])
        estimated = Slerp(times, Rotation.from_quat(quats))(self.times[kept])
        ours, true = (each.inv().apply([0, 0, 1]) for each in (estimated, self.rotations[kept]))
        return self.times[kept], np.arccos(np.clip((ours * true).sum(axis=1), -1, 1))


def ours(samples: dict[str, Samples]) -> tuple[Array, Array, Array]:
    """Return the times, the quaternions (x, y, z, w), and the sigma of the whole tilt."""
    replay = Replay(MemoryRecording(samples, "trial"), Parameters(), Stage.ALIGNMENT)
    aligner, rows = replay.aligner, []
    for stamp, *_ in replay.samples():
        w, x, y, z = aligner.quat_nb
        rows.append((stamp / SECOND, x, y, z, w, aligner.covariance[0] + aligner.covariance[4]))
    table = np.array(rows)
    return table[:, 0], table[:, 1:5], np.sqrt(table[:, 5])


def _peer(samples: Samples, run: Callable[[Array, Array, float], Array]) -> tuple[Array, Array]:
    times = samples.stamps / SECOND
    period = float(np.diff(times).mean())
    gyro, accel = (np.ascontiguousarray(part) for part in np.hsplit(samples.values, 2))
    # Both hold each rate for a whole period, so their output belongs half a period later.
    return times + period / 2, run(gyro, accel, period)[:, [1, 2, 3, 0]]


def vqf(samples: Samples) -> tuple[Array, Array]:
    from vqf import VQF

    return _peer(
        samples, lambda gyro, accel, period: VQF(period).updateBatch(gyro, accel)["quat6D"]
    )


def madgwick(samples: Samples) -> tuple[Array, Array]:
    """With the gain that imu_filter_madgwick has by default."""
    from ahrs.filters import Madgwick

    return _peer(samples, lambda gyro, accel, period: Madgwick(gyro, accel, Dt=period, gain=0.1).Q)


def scores(trial: Trial) -> tuple[float, float]:
    """Return our RMS inclination error in degrees, and the RMS of that error over its sigma."""
    times, quats, sigmas = ours({"/imu": trial.samples})
    at, errors = trial.tilt_errors(times, quats)
    return np.degrees(rms(errors)), rms(errors / np.interp(at, times, sigmas))


def peer_error(trial: Trial, peer: Callable[[Samples], tuple[Array, Array]]) -> float:
    return np.degrees(rms(trial.tilt_errors(*peer(trial.samples))[1]))


def recordings() -> Path:
    folder = Path(
        os.environ.get("IMU_ARRAY_RECORDINGS", Path(__file__).parents[2] / "shared/recordings")
    )
    if not folder.is_dir():
        raise SystemExit(f"There are no recordings in {folder}. Set IMU_ARRAY_RECORDINGS.")
    return folder


def compare() -> None:
    folder, results = recordings(), {}
    for name in [*TRIALS, "euroc_flight"]:
        trial = Trial.read(folder / name)
        results[name] = [*scores(trial), peer_error(trial, vqf), peer_error(trial, madgwick)]
    results["broad, mean"] = np.mean([results[name] for name in TRIALS], axis=0)
    rows = [[name, *(f"{value:.2f}" for value in values)] for name, values in results.items()]
    print_table([["inclination error, deg", "ours", "over its sigma", "VQF", "Madgwick"], *rows])
    print()
    heading.compare(folder)
    print()
    compass.compare(folder)
