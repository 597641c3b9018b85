"""imu-array fuse"""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path

from imu_array_ros.cli import common, compass
from imu_array_ros.core.fusion.virtual_imu import Fused
from imu_array_ros.errors import ImuArrayError
from imu_array_ros.files.ownership import CSV_HEADERS, SAVING
from imu_array_ros.recordings.replay import Fusion
from imu_array_ros.report.overview import Overview
from imu_array_ros.wire import codec, magnetic_field, topics

ROW = "%s" + ",%.12g" * 6 + ",%.7g" * 6 + ",%d\n"


def add_arguments(parser: ArgumentParser) -> None:
    common.add_input(parser)
    common.add_output(parser, "a .csv file, or else the folder of a ROS 2 bag")
    common.add_parameters(parser)
    common.add_magnetometer(parser)
    parser.add_argument(
        "--save-calibration", type=Path, metavar="FILE", help="also write what has been learnt"
    )


def _write_csv(path: Path, blocks: Iterable[Fused]) -> None:
    with path.open("w") as file:
        file.write(CSV_HEADERS["fuse"])
        for stamps, table in blocks:
            rows = zip(map(common.seconds_text, stamps), table.tolist(), strict=True)
            file.writelines(ROW % (time, *row) for time, row in rows)


def _write_bag(path: Path, blocks: Iterable[Fused], fusion: Fusion) -> None:
    from imu_array_ros.recordings.bag_writer import bag_writer, rising

    clock, topic = rising(), f"/{topics.DATA_RAW}"
    with bag_writer(path) as write:
        for stamps, table in blocks:
            encode = codec.ImuEncoder(fusion.parameters.frame_id, fusion.continuity).encode
            fields = {field.stamp: field for field in fusion.fields}
            for stamp, row in zip(stamps, table.tolist(), strict=True):
                time = clock(stamp)
                write(topic, codec.IMU_TYPE, time, encode(stamp, row[:6], row[6:12]))
                if stamp in fields:
                    data = magnetic_field.encode(fields[stamp], fusion.parameters.frame_id)
                    write(f"/{topics.MAG}", magnetic_field.FIELD_TYPE, time, data)


def run(args: Namespace) -> None:
    kind, parameters = common.output_kind(args.output, [".csv"]), common.parameters_of(args)
    recording = common.recording_of(args, parameters)
    fusion = Fusion(recording, parameters, args.magnetometer)
    overview = Overview(fusion)
    with ExitStack() as outputs:
        if saved := args.save_calibration:
            if saved.resolve() == args.output.resolve():
                raise ImuArrayError(
                    f"--save-calibration {saved} is the output too. Choose another."
                )
            saving = common.output_of(args, *recording.sources, target=saved, command=SAVING)
            calibration = outputs.enter_context(saving.staged())
        draft = outputs.enter_context(common.output_of(args, *recording.sources).staged())
        blocks = overview.blocks(common.progress(recording.messages(), recording.count, "Fusing"))
        if kind == ".csv":
            _write_csv(draft, blocks)
        else:
            _write_bag(draft, blocks, fusion)
        if saved:
            calibration.write_text(fusion.learnt_text())
    common.print_findings(overview.findings())
    common.print_table(overview.table())
    compass.print_magnetometers(fusion)
    print(overview.sentence())
    print(f"Wrote {fusion.count} fused samples to {args.output}")
