"""imu-array calibrate"""

from argparse import ArgumentParser, Namespace
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import numpy as np

from imu_array_ros.cli import common, side_inputs
from imu_array_ros.cli.calibrate_drive import DriveCalibration
from imu_array_ros.core.calibration.calibrator import Calibrator
from imu_array_ros.core.calibration.record import (
    Calibration,
    RobotCalibration,
    SensorCalibration,
    reframed,
)
from imu_array_ros.core.magnetic.record import MagnetometerCalibrations
from imu_array_ros.errors import ImuArrayError, suggestion
from imu_array_ros.files.calibration_file import calibration_text
from imu_array_ros.files.kalibr import read_chain
from imu_array_ros.files.ownership import DRIVEN
from imu_array_ros.files.parameters import AlignmentParameters, Parameters, VirtualImuParameters
from imu_array_ros.files.urdf import urdf_text
from imu_array_ros.pipeline.inputs import ODOMETRY
from imu_array_ros.recordings.replay import Replay
from imu_array_ros.recordings.truths import SOURCES

DEGREES = 180 / np.pi
TABLES = (
    (("rotation_rpy", "rotation, deg", DEGREES, 2), ("position", "position, mm", 1e3, 1)),
    (("time_offset", "time offset, ms", 1e3, 2), ("gyro_bias", "gyro bias, deg/s", DEGREES, 3)),
    (("accel_bias", "accel. bias, m/s^2", 1.0, 3),),
)


class Result(NamedTuple):
    sensors: Calibration
    magnetometers: MagnetometerCalibrations
    frames: dict[str, str]
    comment: str
    robot: RobotCalibration | None = None


def add_arguments(parser: ArgumentParser) -> None:
    common.add_input(parser, optional=True)
    common.add_output(parser, "the calibration file")
    common.add_parameters(parser)
    common.add_magnetometer(parser)
    parser.add_argument(
        "--truth",
        metavar="SOURCE",
        help="find the gyros' gain, and the odometry's scale, by comparing the track with a true or"
        f" better one: {SOURCES}",
    )
    side_inputs.add_flag(parser, ODOMETRY)
    add = parser.add_argument
    add(
        "--reference",
        metavar="SENSOR",
        help="the sensor whose axes and clock the array takes (default: the first)",
    )
    add(
        "--whole-turns",
        action="store_true",
        help="find the gyros' gain about the vertical: the robot makes some full turns, and ends"
        " with the heading that it began with",
    )
    add("--from-kalibr", type=Path, metavar="CHAIN", help="convert this file instead of an INPUT")
    add("--urdf", type=Path, metavar="FILE", help="also write the poses as URDF links and joints")


def _named(name: str, flag: str, names: list[str]) -> str:
    for candidate in (name, f"/{name}"):
        if candidate in names:
            return candidate
    raise ImuArrayError(f"{flag} {name} is none of the sensors. {suggestion(name, names)}")


def _cell(sensor: SensorCalibration, key: str, scale: float, digits: int) -> str:
    if (value := getattr(sensor, key)) is None:
        return "default"
    text = " ".join(f"{v:{digits + 5}.{digits}f}" for v in np.atleast_1d(value) * scale)
    return text + (f" +- {sensor.sigma[key].max() * scale:<7.2g}" if key in sensor.sigma else "")


def _print_results(calibration: Calibration) -> None:
    for columns in TABLES:
        rows = [
            [name, *(_cell(sensor, key, scale, digits) for key, _, scale, digits in columns)]
            for name, sensor in calibration.items()
        ]
        common.print_table([["sensor", *(column[1] for column in columns)], *rows])
        print()


def _check_outputs(args: Namespace, inputs: list[Path]) -> None:
    for target in filter(None, (args.output, args.urdf)):
        common.output_of(args, *inputs, target=target)


def _learn_iron(replay: Replay, sensors: Calibration) -> tuple[MagnetometerCalibrations, list[str]]:
    """Fuse the calibrated IMUs, and learn the magnetometers against them. Say what is missing."""
    recording, magnetometers = replay.recording, replay.fusion.magnetometers
    assert magnetometers is not None
    replay.imu.reconfigure(recording.names, replay.settings, sensors)
    for _ in replay.handovers(common.progress(recording.messages(), recording.count, "Learning")):
        pass
    common.print_findings(finding for finding in replay.magnetometer_findings() if finding.fault)
    side_inputs.print_magnetometers(replay, summary=False)
    statuses = magnetometers.status().magnetometers
    missing = [f"{each.name}: {each.missing}" for each in statuses if each.missing]
    return magnetometers.calibration(), missing


def _estimate(args: Namespace, parameters: Parameters) -> Result:
    recording = common.recording_of(args, parameters)
    _check_outputs(args, recording.sources)
    names = recording.names
    replay = Replay(recording, parameters, magnetometer=True) if args.magnetometer else None
    reference = _named(args.reference, "--reference", names) if args.reference else names[0]
    samples = recording.load(common.progress(recording.messages(), recording.count, "Reading"))
    common.print_findings(recording.warnings)
    result = Calibrator(samples, reference, parameters.of(AlignmentParameters))
    _print_results(result.calibration)
    before, after = result.disagreement({}), result.disagreement(result.calibration)
    rows = [["RMS disagreement", "gyro, deg/s: before", "after", "accel., m/s^2: before", "after"]]
    for name in (name for name in before if name in after and len(names) > 1):
        values = np.array([before[name], after[name]]).T * [[DEGREES], [1.0]]
        rows.append([name, *(f"{value:.3f}" for value in values.flat)])
    if rows[1:]:
        common.print_table(rows)
    magnetometers, unseen = _learn_iron(replay, result.calibration) if replay else ({}, [])
    missing = [f"Missing: {text}" for text in (*result.missing, *unseen)]
    print("", *map(common.printable, missing), sep="\n")
    comment = [f"The array frame has the axes of {reference}, and its origin at the centroid."]
    comment += ["From simulated data."] * recording.simulated + missing
    text = "\n".join(map(common.printable, comment))
    frames = recording.frames if recording.has_transforms else {}
    return Result(result.calibration, magnetometers, frames, text)


def _from_drive(args: Namespace, parameters: Parameters) -> Result:
    recording = common.recording_of(args, parameters)
    drive = DriveCalibration(args, recording, parameters)
    _check_outputs(args, recording.sources)
    sensors, magnetometers, robot = drive.run()
    missing = [common.printable(f"Missing: {text}") for text in drive.missing]
    print(*missing, sep="\n")
    comment = [f"{DRIVEN}.", *["From simulated data."] * recording.simulated, *missing]
    frames = recording.frames if recording.has_transforms else {}
    return Result(sensors, magnetometers, frames, "\n".join(comment), robot)


def _check_flags(args: Namespace) -> None:
    """Each way to calibrate has flags of its own."""
    ways = [flag for flag in ("truth", "whole_turns", "from_kalibr") if getattr(args, flag)]
    unused = ["odometry"] * bool(args.odometry and not (args.truth or args.whole_turns))
    if args.truth or args.whole_turns:
        unused += [flag for flag in ("magnetometer", "reference") if getattr(args, flag)]
    first, *others = (f"--{flag.replace('_', '-')}" for flag in ways + unused or ["input"])
    if others:
        raise ImuArrayError(f"{others[0]} does not go with {first}. Leave one of them out.")
    if unused:
        raise ImuArrayError("--odometry is calibrated against a better track. Add --truth SOURCE.")


def _convert(args: Namespace) -> Result:
    if args.magnetometer:
        raise ImuArrayError("A Kalibr chain has no magnetometer. Leave out --magnetometer.")
    _check_outputs(args, [args.from_kalibr])
    chain = read_chain(args.from_kalibr)
    names = [_named(name, "--topics", list(chain)) for name in args.topics] or list(chain)
    calibration = {name: chain[name] for name in names}
    if args.reference:
        calibration = reframed(calibration, _named(args.reference, "--reference", names))
    _print_results(calibration)
    return Result(calibration, {}, {}, "Converted from a Kalibr IMU chain.")


def run(args: Namespace) -> None:
    if bool(args.input) == bool(args.from_kalibr):
        raise ImuArrayError("Give either a recording or --from-kalibr CHAIN.")
    if args.urdf and args.urdf.resolve() == args.output.resolve():
        raise ImuArrayError(f"--urdf and -o both name {args.output}. Give each its own file.")
    _check_flags(args)
    parameters = side_inputs.parameters_of(args)
    if args.truth or args.whole_turns:
        result = _from_drive(args, parameters)
    else:
        result = _estimate(args, parameters) if args.input else _convert(args)
    text = calibration_text(result.sensors, result.comment, result.magnetometers, result.robot)
    texts = {args.output: text}
    if args.urdf:
        parent = parameters.of(VirtualImuParameters).frame_id
        texts[args.urdf] = urdf_text(result.sensors, result.frames, parent)
    with ExitStack() as stack:
        for target, text in texts.items():
            stack.enter_context(common.output_of(args, target=target).staged()).write_text(
                text, "utf-8"
            )
    print(f"Wrote {' and '.join(map(str, texts))}")
