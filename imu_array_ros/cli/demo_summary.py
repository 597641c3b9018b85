"""The demo's account of a recording, or of the paper's experiment. Neither has a true track."""

from collections.abc import Iterable

import numpy as np

from imu_array_ros.cli import common
from imu_array_ros.cli.demo_listener import Listener
from imu_array_ros.core.navigation.rest import longest_rest
from imu_array_ros.core.rotations import rpy_from_mat
from imu_array_ros.core.statistics import noise_ratio, rms, without_outliers
from imu_array_ros.core.types import SECOND, TRIADS, Samples
from imu_array_ros.nodes import messages

USEFUL_SIGMA, USELESS_SIGMA = 1.0, 100.0
"""m. A robot can act on a position within the first. One beyond the second is not even shown."""


def _triple(values: Iterable[float], digits: int = 4) -> list[str]:
    return [f"{value:.{digits}f}" for value in values]


def _print_noise(listener: Listener) -> None:
    rest = longest_rest(listener.fused)
    if rest is None or rest.seconds < 2:
        print("\nThe array never rests, so its noise cannot be measured.")
        return

    def at_rest(samples: Samples) -> Samples:
        return without_outliers(samples.clean().between(rest.start, rest.end))[0]

    singles = [at_rest(own) for own in listener.recording.load(listener.singles).values()]
    single = rms([own.values.std(axis=0) for own in singles if len(own.stamps) > 1], axis=0)
    stamps, values, _ = zip(*listener.fused, strict=True)
    fused = (
        Samples(np.array(stamps), np.array(values)).between(rest.start, rest.end).values.std(axis=0)
    )
    columns = [single, fused, np.sqrt(rest.stated)]
    rows = [[f"Noise over {rest.seconds:.0f} s of rest", "single", "fused", "published", "ratio"]]
    for name, triad, scale in zip(
        ("gyro, deg/s", "accelerometer, m/s^2"), TRIADS, (180 / np.pi, 1), strict=True
    ):
        ratio = noise_ratio(fused[triad], single[triad])
        sigmas = _triple((rms(column[triad]) * scale for column in columns), 5)
        rows.append([name, *sigmas, "-" if ratio is None else f"{ratio:.3f}"])
    print()
    common.print_table(
        [*rows, [f"1/sqrt({len(singles)})", "", "", "", f"{len(singles) ** -0.5:.3f}"]]
    )


def _print_alignment(listener: Listener) -> None:
    pose = listener.poses[-1]
    bias = min(listener.biases, key=lambda b: abs(messages.stamp_of(b) - messages.stamp_of(pose)))
    found = messages.to_alignment(pose, bias)
    assert found is not None
    print()
    common.print_table(
        [
            ["Bias", "x", "y", "z"],
            ["gyro, deg/s", *_triple(common.degrees(found.bias.gyro))],
            ["  sigma", *_triple(common.degrees(np.diag(found.bias.gyro_covariance) ** 0.5))],
            ["accelerometer, m/s^2", *_triple(found.bias.accel)],
            ["  sigma", *_triple(np.diag(found.bias.accel_covariance) ** 0.5)],
        ]
    )
    angles = common.degrees(rpy_from_mat(found.mat_nb))
    sigmas = common.degrees(np.diag(found.attitude_covariance) ** 0.5)
    print(f"\nroll  {angles[0]:7.3f} deg, sigma {sigmas[0]:.3f}")
    print(f"pitch {angles[1]:7.3f} deg, sigma {sigmas[1]:.3f}\n")


def _print_drift(listener: Listener, has_odometry: bool) -> None:
    poses = listener.odometry()
    stamps = np.array([messages.stamp_of(pose) for pose in poses])
    times = (stamps - stamps[0]) / SECOND
    covariances = np.array([pose.pose.covariance for pose in poses]).reshape(-1, 6, 6)
    sigmas = np.sqrt(np.trace(covariances[:, :3, :3], axis1=1, axis2=2))
    rows = [["Dead reckoning", "from the start, m", "position sigma, m", "heading sigma, deg"]]
    for i in sorted({int(np.argmin(np.abs(times - t))) for t in (10, 30, 60, times[-1])}):
        distance = np.linalg.norm(messages.from_vector(poses[i].pose.pose.position))
        place = _triple([float(distance), sigmas[i]], 2)
        if sigmas[i] > USELESS_SIGMA:
            place = ["unknown", f"over {USELESS_SIGMA:g}"]
        heading_sigma = np.degrees(np.sqrt(covariances[i, 5, 5]))
        rows.append([f"after {times[i]:.0f} s", *place, f"{heading_sigma:.2f}"])
    common.print_table(rows)
    print("If the array stayed in one place, all of the distance from the start is error.")
    if not has_odometry and sigmas.max() > USEFUL_SIGMA:
        print(
            f"On IMUs alone, the position's sigma passed {USEFUL_SIGMA:g} m after"
            f" {times[np.argmax(sigmas > USEFUL_SIGMA)]:.0f} s. That is normal for cheap IMUs.\n"
            "A position that lasts needs a measured speed. If your bag has one, add"
            " -p odometry_topic:=TOPIC.\nIf it is in a table, use 'imu-array navigate' with"
            " --odometry FILE."
        )


def print_complaints(listener: Listener) -> None:
    if listener.complaints:
        print("\nAt the end, /diagnostics had these warnings:")
    for name, text in listener.complaints.items():
        print(common.printable(f"  {name}: {text}"))


def print_summary(listener: Listener, has_odometry: bool) -> None:
    print(
        f"\nReceived {len(listener.singles)} sensor samples and {len(listener.fused)} fused ones."
    )
    _print_noise(listener)
    if listener.poses and listener.biases:
        _print_alignment(listener)
        if listener.odometry():
            _print_drift(listener, has_odometry)
    else:
        print("There was no alignment.")
    print_complaints(listener)
