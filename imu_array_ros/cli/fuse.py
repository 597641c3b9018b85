"""imu-array fuse"""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterable
from pathlib import Path

from imu_array_ros.cli import common
from imu_array_ros.core.fusion.virtual_imu import Fused
from imu_array_ros.files.ownership import CSV_HEADERS
from imu_array_ros.recordings.replay import Fusion
from imu_array_ros.wire import codec, topics

ROW = "%s" + ",%.12g" * 6 + ",%.7g" * 6 + ",%d\n"


def add_arguments(parser: ArgumentParser) -> None:
    common.add_input(parser)
    common.add_output(parser, "a .csv file, or else the folder of a ROS 2 bag")
    common.add_parameters(parser)


def _write_csv(path: Path, blocks: Iterable[Fused]) -> None:
    with path.open("w") as file:
        file.write(CSV_HEADERS["fuse"])
        for stamps, table in blocks:
            rows = zip(map(common.seconds_text, stamps), table.tolist(), strict=True)
            file.writelines(ROW % (time, *row) for time, row in rows)


def _write_bag(path: Path, blocks: Iterable[Fused], frame: str) -> None:
    from imu_array_ros.recordings.bag_writer import bag_writer, rising

    encode, clock = codec.ImuEncoder(frame).encode, rising()
    with bag_writer(path) as write:
        for stamps, table in blocks:
            for stamp, row in zip(stamps, table.tolist(), strict=True):
                data = encode(stamp, row[:6], row[6:12])
                write(f"/{topics.DATA_RAW}", codec.IMU_TYPE, clock(stamp), data)


def run(args: Namespace) -> None:
    kind, parameters = common.output_kind(args.output, [".csv"]), common.parameters_of(args)
    recording = common.recording_of(args, parameters)
    fusion = Fusion(recording, parameters)
    with common.output_of(args, *recording.sources).staged() as draft:
        blocks = fusion.blocks(common.progress(recording.messages(), recording.count, "Fusing"))
        if kind == ".csv":
            _write_csv(draft, blocks)
        else:
            _write_bag(draft, blocks, fusion.parameters.frame_id)
    common.print_findings(fusion.findings())
    rows = [[s.name, f"{s.rate:.1f}", f"{s.used_share:.1%}"] for s in fusion.imu.sensors()]
    common.print_table([["sensor", "Hz", "used"], *rows])
    print(f"Wrote {fusion.count} fused samples to {args.output}")
