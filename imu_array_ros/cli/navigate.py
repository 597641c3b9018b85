"""imu-array navigate"""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterable
from operator import itemgetter
from pathlib import Path

import numpy as np

from imu_array_ros.cli import common, side_inputs
from imu_array_ros.core.navigation.navigator import Navigator
from imu_array_ros.core.rotations import rpy_from_quat
from imu_array_ros.files.ownership import CSV_HEADERS
from imu_array_ros.files.parameters import InsParameters
from imu_array_ros.pipeline.pipeline import Stage
from imu_array_ros.recordings.replay import Replay


def add_arguments(parser: ArgumentParser) -> None:
    common.add_input(parser)
    common.add_output(parser, "a .csv or .tum file, or else the folder of a ROS 2 bag")
    common.add_parameters(parser)
    side_inputs.add_flags(parser)


def _write_csv(path: Path, navigator: Navigator, stamps: Iterable[int]) -> None:
    row, version, sigmas = "%s" + ",%.10g" * 9 + "%s\n", None, ""
    with path.open("w") as file:
        file.write(CSV_HEADERS["navigate"])
        for stamp in stamps:
            if version != navigator.version:
                version, sigmas = navigator.version, ",%.6g" * 9 % tuple(navigator.sigmas())
            now = navigator.solution
            angles = rpy_from_quat(now.quat_nb)
            time = common.seconds_text(stamp)
            file.write(row % (time, *now.position_n, *now.velocity_n, *angles, sigmas))


def _write_tum(path: Path, navigator: Navigator, stamps: Iterable[int]) -> None:
    row = "%s" + " %.12g" * 7 + "\n"
    with path.open("w") as file:
        for stamp in stamps:
            now = navigator.solution
            w, x, y, z = now.quat_nb
            # To the nanometre, so that the origin reads "0 0 0", by which --force knows the file.
            position = (round(length, 9) + 0.0 for length in now.position_n)
            file.write(row % (common.seconds_text(stamp), *position, x, y, z, w))


def run(args: Namespace) -> None:
    kind = common.output_kind(args.output, [".csv", ".tum"])
    parameters = side_inputs.parameters_of(args)
    recording = common.recording_of(args, parameters)
    replay = Replay(recording, parameters, Stage.INS, args.magnetometer)
    navigator = replay.navigator
    with common.output_of(args, *recording.sources).staged() as draft:
        messages = common.progress(recording.messages(), recording.count, "Navigating")
        stamps = map(itemgetter(0), replay.samples(messages))
        if kind == "bag":
            from imu_array_ros.recordings.track_bag import write_track  # it imports rosbags

            settings = parameters.of(InsParameters)
            child = settings.base_frame or replay.settings.frame_id
            write_track(draft, navigator, settings, child, stamps)
        else:
            (_write_csv if kind == ".csv" else _write_tum)(draft, navigator, stamps)
    common.print_findings(replay.findings())
    if navigator.ins is not None:
        distance = np.linalg.norm(navigator.solution.position_n)
        sigma = np.linalg.norm(navigator.sigmas()[:3])
        print(f"It ends {distance:.3g} m from its start, with a sigma of {sigma:.3g} m.")
    side_inputs.print_aids(replay)
    print(f"Wrote {replay.count} poses to {args.output}")
