"""imu-array fuse"""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path

from imu_array_ros.cli import common, side_inputs
from imu_array_ros.files.ownership import CSV_HEADERS
from imu_array_ros.pipeline.pipeline import Handover, Stage
from imu_array_ros.recordings.replay import Replay
from imu_array_ros.report.overview import Overview
from imu_array_ros.wire import codec, magnetic_field, topics
from imu_array_ros.wire.readings import FIELD_TYPE

ROW = "%s" + ",%.12g" * 6 + ",%.7g" * 6 + ",%d\n"


def add_arguments(parser: ArgumentParser) -> None:
    common.add_input(parser)
    common.add_output(parser, "a .csv file, or else the folder of a ROS 2 bag")
    common.add_parameters(parser)
    common.add_magnetometer(parser)
    common.add_saving(parser)


def _write_csv(path: Path, handovers: Iterable[Handover]) -> None:
    with path.open("w") as file:
        file.write(CSV_HEADERS["fuse"])
        for (stamps, table), *_ in handovers:
            rows = zip(map(common.seconds_text, stamps), table.tolist(), strict=True)
            file.writelines(ROW % (time, *row) for time, row in rows)


def _write_bag(path: Path, handovers: Iterable[Handover], frame: str) -> None:
    from imu_array_ros.recordings.bag_writer import bag_writer, rising

    clock, topic = rising(), f"/{topics.DATA_RAW}"
    with bag_writer(path) as write:
        for (stamps, table), continuity, fused_fields, _ in handovers:
            encode = codec.ImuEncoder(frame, continuity).encode
            fields = {field.stamp: field for field in fused_fields}
            for stamp, row in zip(stamps, table.tolist(), strict=True):
                time = clock(stamp)
                write(topic, codec.IMU_TYPE, time, encode(stamp, row[:6], row[6:12]))
                if stamp in fields:
                    data = magnetic_field.encode(fields[stamp], frame)
                    write(f"/{topics.MAG}", FIELD_TYPE, time, data)


def run(args: Namespace) -> None:
    kind, parameters = common.output_kind(args.output, [".csv"]), common.parameters_of(args)
    recording = common.recording_of(args, parameters)
    replay = Replay(recording, parameters, Stage.FUSION, args.magnetometer)
    overview = Overview(replay)
    with ExitStack() as outputs:
        calibration = common.saved_calibration(args, recording, outputs)
        draft = outputs.enter_context(common.output_of(args, *recording.sources).staged())
        messages = common.progress(recording.messages(), recording.count, "Fusing")
        if kind == ".csv":
            _write_csv(draft, overview.handovers(messages))
        else:
            _write_bag(draft, overview.handovers(messages), replay.settings.frame_id)
        if calibration:
            calibration.write_text(replay.learnt_text())
    common.print_findings(overview.findings())
    common.print_table(overview.table())
    side_inputs.print_magnetometers(replay)
    print(overview.sentence())
    print(f"Wrote {replay.fused_count} fused samples to {args.output}")
