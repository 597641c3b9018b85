"""imu-array navigate"""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from imu_array_ros.cli import common, side_inputs
from imu_array_ros.core.geodesy import datum_text
from imu_array_ros.core.rotations import rpy_from_quat
from imu_array_ros.files.ownership import CSV_HEADERS, ON_MAP
from imu_array_ros.files.parameters import InsParameters
from imu_array_ros.pipeline.pipeline import Stage
from imu_array_ros.recordings.replay import Replay


def add_arguments(parser: ArgumentParser) -> None:
    common.add_input(parser)
    common.add_output(parser, "a .csv or .tum file, or else the folder of a ROS 2 bag")
    common.add_parameters(parser)
    side_inputs.add_flags(parser)
    common.add_saving(parser)


def _write_csv(path: Path, replay: Replay, stamps: Iterable[int]) -> None:
    row, version, sigmas, poses = "%s" + ",%.10g" * 9 + "%s\n", None, "", replay.poses
    with path.open("w") as file:
        file.write(CSV_HEADERS["navigate"])
        for stamp in stamps:
            if version != poses.version:
                version, sigmas = poses.version, ",%.6g" * 9 % tuple(poses.sigmas())
            now = poses.solution
            angles = rpy_from_quat(now.quat_nb)
            time = common.seconds_text(stamp)
            file.write(row % (time, *now.position_n, *now.velocity_n, *angles, sigmas))


def _write_tum(path: Path, replay: Replay, stamps: Iterable[int]) -> None:
    row = "%s" + " %.12g" * 7 + "\n"
    with path.open("w") as file:
        for count, stamp in enumerate(stamps):
            if not count and replay.datum:
                file.write(f"{ON_MAP} {datum_text(replay.datum)}\n")
            now = replay.poses.solution
            w, x, y, z = now.quat_nb
            # To the nanometre, so that the origin reads "0 0 0", by which --force knows the file.
            position = (round(length, 9) + 0.0 for length in now.position_n)
            file.write(row % (common.seconds_text(stamp), *position, x, y, z, w))


def run(args: Namespace) -> None:
    kind = common.output_kind(args.output, [".csv", ".tum"])
    parameters = side_inputs.parameters_of(args)
    recording = common.recording_of(args, parameters)
    replay = Replay(recording, parameters, Stage.INS, args.magnetometer)
    with ExitStack() as outputs:
        calibration = common.saved_calibration(args, recording, outputs)
        draft = outputs.enter_context(common.output_of(args, *recording.sources).staged())
        messages = common.progress(recording.messages(), recording.count, "Navigating")
        stamps = replay.pose_stamps(messages)
        if kind == "bag":
            from imu_array_ros.recordings.track_bag import write_track  # it imports rosbags

            write_track(draft, replay, parameters.of(InsParameters), stamps)
        else:
            (_write_csv if kind == ".csv" else _write_tum)(draft, replay, stamps)
        if calibration:
            calibration.write_text(replay.learnt_text())
    common.print_findings(replay.findings())
    if replay.poses.has_solution:
        distance = np.linalg.norm(replay.poses.solution.position_n)
        sigma = np.linalg.norm(replay.poses.sigmas()[:3])
        origin = "the datum" if replay.datum else "its start"
        print(f"It ends {distance:.3g} m from {origin}, with a sigma of {sigma:.3g} m.")
    side_inputs.print_aids(replay)
    print(f"Wrote {replay.count} poses to {args.output}")
