"""imu-array align"""

import math
from argparse import ArgumentParser, Namespace
from collections.abc import Iterable
from pathlib import Path

from imu_array_ros.cli import common, side_inputs
from imu_array_ros.core.navigation.aligner import Aligner
from imu_array_ros.files.ownership import CSV_HEADERS
from imu_array_ros.pipeline.pipeline import Sample, Stage
from imu_array_ros.recordings.replay import Replay
from imu_array_ros.wire import codec, topics

Samples = Iterable[Sample]


def add_arguments(parser: ArgumentParser) -> None:
    common.add_input(parser)
    common.add_output(parser, "a .csv file, or else the folder of a ROS 2 bag")
    common.add_parameters(parser)
    side_inputs.add_flags(parser)


def _write_csv(path: Path, aligner: Aligner, samples: Samples) -> None:
    row, covariance, sigmas = "%s" + ",%.10g" * 10 + "%s\n", None, ""
    with path.open("w") as file:
        file.write(CSV_HEADERS["align"])
        for stamp, values, variances, _ in samples:
            if covariance is not aligner.covariance:
                covariance = aligner.covariance
                sigmas = ",%.6g" * 3 % tuple(map(math.sqrt, covariance[::4]))
            values, _, quat = aligner.corrected(values, variances)
            file.write(row % (common.seconds_text(stamp), *values, *quat, sigmas))


def _write_bag(path: Path, aligner: Aligner, samples: Samples, frame: str) -> None:
    from imu_array_ros.recordings.bag_writer import bag_writer, rising

    encode, clock = codec.ImuEncoder(frame).encode, rising()
    with bag_writer(path) as write:
        for stamp, values, variances, _ in samples:
            values, variances, quat = aligner.corrected(values, variances)
            data = encode(stamp, values, variances, (*quat, *aligner.covariance))
            write(f"/{topics.DATA}", codec.IMU_TYPE, clock(stamp), data)


def run(args: Namespace) -> None:
    kind, parameters = common.output_kind(args.output, [".csv"]), side_inputs.parameters_of(args)
    recording = common.recording_of(args, parameters)
    replay = Replay(recording, parameters, Stage.ALIGNMENT, args.magnetometer)
    aligner = replay.aligner
    with common.output_of(args, *recording.sources).staged() as draft:
        samples = replay.samples(common.progress(recording.messages(), recording.count, "Aligning"))
        if kind == ".csv":
            _write_csv(draft, aligner, samples)
        else:
            _write_bag(draft, aligner, samples, replay.settings.frame_id)
    common.print_findings(replay.findings())
    if aligner.has_attitude:
        sigma = math.degrees(math.sqrt(aligner.covariance[0] + aligner.covariance[4]))
        print(f"At the end, the tilt has a sigma of {sigma:.2g} deg.")
        if aligner.recoveries:
            print(f"The attitude was found to be wrong {aligner.recoveries} times, and recovered.")
    side_inputs.print_aids(replay)
    print(f"Wrote {replay.count} samples to {args.output}")
