"""imu-array align"""

import math
from argparse import ArgumentParser, Namespace
from collections.abc import Iterable
from pathlib import Path

from imu_array_ros.cli import common, compass, wheels
from imu_array_ros.core.navigation.aligner import Aligner
from imu_array_ros.core.types import Row
from imu_array_ros.files.ownership import CSV_HEADERS
from imu_array_ros.files.parameters import AlignmentParameters
from imu_array_ros.recordings.aiding import Aiding
from imu_array_ros.recordings.replay import Fusion, attitudes
from imu_array_ros.wire import codec, topics

Samples = Iterable[tuple[int, Row, Row]]


def add_arguments(parser: ArgumentParser) -> None:
    common.add_input(parser)
    common.add_output(parser, "a .csv file, or else the folder of a ROS 2 bag")
    common.add_parameters(parser)
    common.add_magnetometer(parser)
    wheels.add_odometry(parser)


def _write_csv(path: Path, aligner: Aligner, samples: Samples) -> int:
    row, covariance, sigmas, count = "%s" + ",%.10g" * 10 + "%s\n", None, "", 0
    with path.open("w") as file:
        file.write(CSV_HEADERS["align"])
        for stamp, values, variances in samples:
            if covariance is not aligner.covariance:
                covariance = aligner.covariance
                sigmas = ",%.6g" * 3 % tuple(map(math.sqrt, covariance[::4]))
            values, _, quat = aligner.corrected(values, variances)
            file.write(row % (common.seconds_text(stamp), *values, *quat, sigmas))
            count += 1
    return count


def _write_bag(path: Path, aligner: Aligner, samples: Samples, frame: str) -> int:
    from imu_array_ros.recordings.bag_writer import bag_writer, rising

    encode, clock, count = codec.ImuEncoder(frame).encode, rising(), 0
    with bag_writer(path) as write:
        for stamp, values, variances in samples:
            values, variances, quat = aligner.corrected(values, variances)
            data = encode(stamp, values, variances, (*quat, *aligner.covariance))
            write(f"/{topics.DATA}", codec.IMU_TYPE, clock(stamp), data)
            count += 1
    return count


def run(args: Namespace) -> None:
    kind, parameters = common.output_kind(args.output, [".csv"]), wheels.parameters_of(args)
    recording = common.recording_of(args, parameters)
    fusion = Fusion(recording, parameters, args.magnetometer)
    aligner = Aligner(parameters.of(AlignmentParameters))
    aiding = Aiding(
        recording, aligner, parameters.of(AlignmentParameters), fusion.parameters.frame_id
    )
    with common.output_of(args, *recording.sources).staged() as draft:
        messages = common.progress(recording.messages(), recording.count, "Aligning")
        samples = attitudes(fusion, aligner, fusion.blocks(messages), aiding)
        if kind == ".csv":
            count = _write_csv(draft, aligner, samples)
        else:
            count = _write_bag(draft, aligner, samples, fusion.parameters.frame_id)
    common.print_findings(fusion.findings() + aiding.findings())
    if aligner.has_attitude:
        sigma = math.degrees(math.sqrt(aligner.covariance[0] + aligner.covariance[4]))
        print(f"At the end, the tilt has a sigma of {sigma:.2g} deg.")
        if aligner.recoveries:
            print(f"The attitude was found to be wrong {aligner.recoveries} times, and recovered.")
    compass.print_heading(fusion, aligner)
    wheels.print_odometry(aligner)
    print(f"Wrote {count} samples to {args.output}")
