"""The keys `gyro_gain` and `odometry` of a calibration file."""

from typing import Any

import numpy as np

from imu_array_ros.core.calibration.record import GainSigma, OdometryCalibration, RobotCalibration
from imu_array_ros.files.yaml_reader import Entry

KEYS = ["gyro_gain", "odometry"]
LONGEST_DELAY = 1.0  # s


def _within(entry: Entry, low: float, high: float, meaning: str) -> float:
    if not low <= entry.number() <= high:
        raise entry.error(f"is outside {low:g} to {high:g}. Give {meaning}.")
    return entry.number()


def _gain_sigma(entry: Entry) -> GainSigma:
    given = entry.mapping(["axis", "sigma"])
    if len(given) < 2:
        raise entry.error("lacks a key. Write such as {axis: [0, 0, 1], sigma: 0.001}.")
    axis = given["axis"].array(3)
    if not 0.5 < np.linalg.norm(axis) < 2.0:
        raise given["axis"].error("is no unit vector. For the z axis, write [0, 0, 1].")
    sigma = _within(given["sigma"], 1e-6, 0.2, "a share, not a percentage")
    return GainSigma(axis / np.linalg.norm(axis), sigma)


def _odometry(entry: Entry) -> OdometryCalibration:
    given = entry.mapping(["scale", "delay", "slip", "sigma"])
    values: dict[str, Any] = {}
    if "scale" in given:
        values["scale"] = _within(given["scale"], 0.01, 1000.0, "its speed over the true one")
    if "delay" in given:
        values["delay"] = _within(given["delay"], -LONGEST_DELAY, LONGEST_DELAY, "it in seconds")
    if "slip" in given:
        values["slip"] = _within(given["slip"], 0.01, 100.0, "it as a multiple of the default")
    if "sigma" in given:
        sigmas = given["sigma"].mapping(["scale", "delay"]).items()
        values["sigma"] = {key: each.number(positive=True) for key, each in sigmas}
    return OdometryCalibration(**values)


def read_robot(top: dict[str, Entry]) -> RobotCalibration:
    """Take the file's top-level entries. The names under `gyro_gain` are only labels."""
    gains = top["gyro_gain"].mapping().values() if "gyro_gain" in top else ()
    odometry = _odometry(top["odometry"]) if "odometry" in top else OdometryCalibration()
    return RobotCalibration(tuple(map(_gain_sigma, gains)), odometry)


def gain_values(robot: RobotCalibration) -> dict[str, dict[str, Any]]:
    return {f"axis_{k}": gain._asdict() for k, gain in enumerate(robot.gyro_gain, 1)}
