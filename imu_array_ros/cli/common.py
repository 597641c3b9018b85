"""Arguments and printing that several commands share."""

import math
import sys
import time
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import fields
from itertools import chain, islice
from pathlib import Path
from typing import TypeVar

from imu_array_ros.core.types import SECOND, Finding
from imu_array_ros.errors import ImuArrayError, suggestion
from imu_array_ros.files.output import OutputFile
from imu_array_ros.files.ownership import SAVING
from imu_array_ros.files.parameters import Parameters, VirtualImuParameters
from imu_array_ros.recordings.opening import open_recording
from imu_array_ros.recordings.recording import ReadOptions, Recording, absolute
from imu_array_ros.recordings.text.columns import TIME_UNITS
from imu_array_ros.recordings.text.units import factor_of, si_unit

T = TypeVar("T")
N = TypeVar("N", int, float)

FIRST_LINE, LINE_INTERVAL = 3.0, 5.0
"""Seconds until the first line of progress, and between two. Together they stay under ten."""


def within(kind: Callable[[str], N], low: float, high: float) -> Callable[[str], N]:
    """Return an argument type for numbers in a range."""

    def convert(text: str) -> N:
        try:
            if low <= (value := kind(text)) <= high:
                return value
        except ValueError:
            pass
        what = "a whole number" if kind is int else "a number"
        raise ArgumentTypeError(f"'{text}' is not {what} from {low:g} to {high:g}")

    return convert


def add_input(parser: ArgumentParser, optional: bool = False) -> None:
    parser.add_argument(
        "input",
        nargs="*" if optional else "+",
        metavar="INPUT",
        help="a ROS 2 or ROS 1 bag, a PX4 log, text files, workbooks, or a folder of them",
    )
    group = parser.add_argument_group("reading the input")
    group.add_argument(
        "--topics",
        nargs="+",
        default=[],
        help="use only these sensors; GYRO+ACCEL is one on two topics",
    )
    group.add_argument(
        "--ignore-absent",
        nargs="+",
        default=[],
        metavar="TOPIC",
        help="use these topics' data although their covariance is -1",
    )
    group.add_argument(
        "--columns",
        default="",
        metavar="SPEC",
        help="which columns of a text file hold what, by name or by number from 1, as in"
        " 'time=1,gyro=2:4,accel=5:7'; see docs/files.md",
    )
    seconds = within(float, 0, 1e9)
    group.add_argument("--start", type=seconds, help="seconds from the first message to skip")
    group.add_argument("--end", type=seconds, help="seconds from the first message to stop at")
    group.add_argument("--time-unit", choices=TIME_UNITS, help="of a text file's time column")
    group.add_argument(
        "--gyro-unit", metavar="UNIT", help="rad/s, deg/s, or of counts 0.00763deg/s"
    )
    group.add_argument("--accel-unit", metavar="UNIT", help="m/s2, g, mg, or of counts 0.061mg")
    group.add_argument(
        "--sample-rate",
        type=within(float, 0.5, 1e5),
        metavar="HZ",
        help="for text files with no usable time column",
    )


def add_parameters(parser: ArgumentParser) -> None:
    parser.add_argument(
        "-p",
        "--param",
        action="append",
        default=[],
        metavar="NAME:=VALUE",
        help="a parameter of the nodes; may be repeated",
    )
    parser.add_argument(
        "--params-file", action="append", default=[], type=Path, help="a ROS 2 parameter file"
    )


def add_magnetometer(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--magnetometer",
        action="store_true",
        help="also use the recording's magnetometer topics or columns",
    )


def add_output(parser: ArgumentParser, what: str) -> None:
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="OUT", help=what)
    parser.add_argument(
        "--force", action="store_true", help="replace what this command wrote there before"
    )


def output_of(
    args: Namespace, *inputs: Path, target: Path | None = None, command: str | None = None
) -> OutputFile:
    """Return the checked output. It may be no `input`, parameter file or calibration."""
    read = list(inputs)
    if "params_file" in args:
        files = {own.get("calibration_file") for own in parameters_of(args).by_node.values()}
        read += [*args.params_file, *(Path(file).expanduser() for file in files if file)]
    output = OutputFile(target or args.output, command or args.command, args.force, read)
    output.check()
    return output


def parameters_of(args: Namespace) -> Parameters:
    parameters = Parameters(args.params_file, args.param)
    parameters.check()
    return parameters


def refuse_reading_flags(args: Namespace) -> None:
    """Refuse the flags that say how to read an input, for a command that was given none."""
    for name in (field.name for field in fields(ReadOptions)):
        picks_from_chain = name == "topics" and getattr(args, "from_kalibr", None)
        if getattr(args, name, None) not in (None, "", []) and not picks_from_chain:
            raise ImuArrayError(
                f"--{name.replace('_', '-')} says how to read a recording, but none is given. Give"
                " one, or leave the flag out."
            )


def _check_ignore_absent(topics: list[str], recording: Recording) -> None:
    known = [*recording.names, *(half for name in recording.names for half in name.split("+"))]
    for topic in map(absolute, topics):
        if topic not in known:
            raise ImuArrayError(
                f"--ignore-absent has {topic}, which is no input. {suggestion(topic, known)}"
            )
    if topics and not recording.storages:
        message = "--ignore-absent has no effect: a table has no covariances. Leave the flag out."
        recording.warn(None, "unused_flag", message)


def recording_of(args: Namespace, parameters: Parameters | None = None) -> Recording:
    if args.start is not None and args.end is not None and args.end <= args.start:
        raise ImuArrayError(f"--end {args.end:g} is not after --start {args.start:g}. Swap them.")
    topics = tuple(name for given in args.topics for name in given.split(",") if name)
    if parameters is not None and not topics:
        topics = tuple(filter(None, parameters.of(VirtualImuParameters).topics))
    options = ReadOptions(
        topics,
        args.start,
        args.end,
        args.time_unit,
        args.gyro_unit,
        args.accel_unit,
        args.sample_rate,
        args.columns,
        (
            *args.ignore_absent,
            *(parameters.of(VirtualImuParameters).ignore_absent if parameters else ()),
        ),
    )
    for role in ("gyro", "accel"):
        factor_of(getattr(args, f"{role}_unit") or si_unit(role), role)
    recording = open_recording(args.input, options)
    _check_ignore_absent(args.ignore_absent, recording)
    for line in recording.taken:
        print(printable(f"read: {line}"))
    return recording


def progress(items: Iterable[T], total: int, label: str) -> Iterator[T]:
    """Show how far long work is: as a bar on a terminal, and elsewhere as a line now and then."""
    stream, size = iter(items), 1 + min(total // 100, 2048)
    chunks = iter(lambda: list(islice(stream, size)), [])
    show = _with_bar if sys.stderr.isatty() else _with_lines
    return chain.from_iterable(show(chunks, total, label))


def _with_bar(chunks: Iterable[list[T]], total: int, label: str) -> Iterator[list[T]]:
    from tqdm import tqdm

    with tqdm(total=total, desc=label, unit_scale=total > 999, delay=1.0, leave=False) as bar:
        for chunk in chunks:
            yield chunk
            bar.update(len(chunk))


def _with_lines(chunks: Iterable[list[T]], total: int, label: str) -> Iterator[list[T]]:
    done, due = 0, time.monotonic() + FIRST_LINE
    for chunk in chunks:
        yield chunk
        done += len(chunk)
        if time.monotonic() >= due:
            due = time.monotonic() + LINE_INTERVAL
            print(f"{label}: {min(done / max(total, 1), 1):.0%}", file=sys.stderr, flush=True)


def printable(text: str) -> str:
    """Names from files must not steer the terminal."""
    return "".join(c if c.isprintable() else "?" for c in text)


def print_findings(findings: Iterable[Finding]) -> None:
    for finding in findings:
        subject = f"{finding.sensor}: " if finding.sensor else ""
        kind = "fault" if finding.fault else "warning"
        print(printable(f"{kind}: {subject}{finding.message}"), file=sys.stderr)


def print_table(rows: Sequence[Sequence[str]]) -> None:
    widths = [max(len(row[i]) for row in rows) for i in range(len(rows[0]))]
    for first, *rest in rows:
        cells = [cell.rjust(width) for cell, width in zip(rest, widths[1:], strict=True)]
        print(printable("  ".join([first.ljust(widths[0]), *cells]).rstrip()))


def seconds_text(stamp: int) -> str:
    """Write a stamp in seconds without the rounding of a float."""
    whole, part = divmod(abs(stamp), SECOND)
    return f"{'-' * (stamp < 0)}{whole}.{part:09d}"


def output_kind(path: Path, suffixes: Sequence[str]) -> str:
    """Return the output's suffix if it is one of these, or "bag" for a folder's name."""
    suffix = path.suffix.lower()
    if suffix in (".csv", ".tum", ".txt", ".bag", ".db3", ".mcap") and suffix not in suffixes:
        others = "".join(f", or end it in {each}" for each in suffixes)
        raise ImuArrayError(
            f"Output {path}: this command writes no {suffix} file. Give a folder name{others}."
        )
    return suffix if suffix in suffixes else "bag"


def degrees(values: Iterable[float]) -> list[float]:
    return [math.degrees(value) for value in values]


def add_saving(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--save-calibration", type=Path, metavar="FILE", help="also write what has been learnt"
    )


def saved_calibration(args: Namespace, recording: Recording, outputs: ExitStack) -> Path | None:
    """Return the draft of --save-calibration, if that is given. It lands as `outputs` closes."""
    if not (saved := args.save_calibration):
        return None
    if saved.resolve() == args.output.resolve():
        raise ImuArrayError(f"--save-calibration {saved} is the output too. Choose another.")
    saving = output_of(args, *recording.sources, target=saved, command=SAVING)
    return outputs.enter_context(saving.staged())
