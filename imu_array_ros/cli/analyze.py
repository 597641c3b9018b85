"""imu-array analyze"""

import gc
import json
from argparse import ArgumentParser, Namespace
from dataclasses import fields
from pathlib import Path

from imu_array_ros.cli import common, side_inputs
from imu_array_ros.files import kalibr
from imu_array_ros.files.parameters import parameter_text
from imu_array_ros.pipeline import inputs
from imu_array_ros.recordings.recording import ReadOptions
from imu_array_ros.recordings.truths import SOURCES
from imu_array_ros.report import answer
from imu_array_ros.report.analysis import Analysis
from imu_array_ros.report.figures import MOST_FIGURES, draw
from imu_array_ros.report.page import page
from imu_array_ros.report.steps import Invocation, NextStep, next_steps
from imu_array_ros.report.summary import Json, origins, summarise, virtual_sensor
from imu_array_ros.report.verdict import conclusions, verdict
from imu_array_ros.wire import topics

NAMING_SENSORS = ("disabled_topics", "ignore_absent", "reference", "magnetometer_topics")
"""The parameters, beside `topics`, whose values are names from the recording."""
LARGE_STUDY = 200_000
"""Fused samples. Beside more, the memory of the figures is worth the time to free it."""
NO_TOPICS = (
    '# The recording has no topic names. Replace "" above by your robot\'s Imu topics, such as\n'
    '# "/imu_1/data", "/imu_2/data". A calibration file must have the same names.\n'
)


def add_arguments(parser: ArgumentParser) -> None:
    common.add_input(parser)
    common.add_output(parser, "a folder for report.html, summary.json and the other files")
    common.add_parameters(parser)
    side_inputs.add_flags(parser)
    parser.add_argument(
        "--truth", metavar="SOURCE", help=f"compare the track with a true or better one: {SOURCES}"
    )


def _absolute(path: str | Path) -> str:
    return str(Path(path).expanduser().absolute())


def _is_file(source: str) -> bool:
    """Tell a table from a topic."""
    return Path(source).expanduser().is_file()


def _invocation(args: Namespace, analysis: Analysis) -> Invocation:
    source, kinds = [_absolute(path) for path in args.input], inputs.with_flags()
    for name in (field.name for field in fields(ReadOptions)):
        flag, value = f"--{name.replace('_', '-')}", getattr(args, name)
        if value not in (None, "", []):
            source += [flag, *value] if isinstance(value, list) else [flag, str(value)]
    for file in args.params_file:
        source += ["--params-file", _absolute(file)]
    for assignment in args.param:
        if assignment.partition(":=")[0] not in ("calibration_file", *(k.parameter for k in kinds)):
            source += ["-p", assignment]
    if file := analysis.replay.settings.calibration_file:
        source += ["-p", f"calibration_file:={_absolute(file)}"]
    aids = []
    for kind in kinds:
        if given := getattr(analysis.settings, kind.parameter):
            aids += [f"--{kind.name}", _absolute(given) if _is_file(given) else given]
    magnetometer = ["--magnetometer"] * args.magnetometer
    truth = args.truth and [
        "--truth",
        _absolute(args.truth) if _is_file(args.truth) else args.truth,
    ]
    return Invocation(source, magnetometer, aids, truth or [], Path(_absolute(args.output)))


def _write_report(folder: Path, analysis: Analysis, steps: list[NextStep]) -> Json:
    study = analysis.study
    curves, states = (study.averaging(), study.states()) if study else (None, None)
    summary, images = summarise(analysis, curves, states, steps), {}
    (folder / "figures").mkdir(parents=True)
    figures = draw(analysis, summary, curves, states)
    for name, figure in common.progress(figures, MOST_FIGURES, "Drawing"):
        file = folder / "figures" / f"{name}.png"
        figure.savefig(file, dpi=130)
        images[name] = file.read_bytes()
        if study and study.fused.count > LARGE_STUDY:
            gc.collect()  # a figure is full of cycles, and holds megabytes
    (folder / "summary.json").write_text(json.dumps(summary, indent=1, allow_nan=False))
    (folder / "report.html").write_text(page(summary, analysis, images), "utf-8", "replace")
    return summary


def _parameter_file(analysis: Analysis) -> str:
    """Return the parameters for a robot. A name that was made from a file's name is no topic."""
    has_topics = bool(analysis.recording.storages)
    left_out = [] if has_topics else list(NAMING_SENSORS)
    sources = [kind.parameter for kind in inputs.of_filters()]
    left_out += [name for name in sources if _is_file(getattr(analysis.settings, name))]
    by_node = {
        node: {name: value for name, value in values.items() if name not in (*left_out, "topics")}
        for node, values in analysis.parameters.by_node.items()
    }
    for values in by_node.values():
        if values.get("calibration_file"):
            values["calibration_file"] = _absolute(values["calibration_file"])
    first = by_node.pop("virtual_imu")
    if has_topics and analysis.replay.fusion.magnetometers:
        first["magnetometer_topics"] = analysis.replay.fusion.magnetometers.names
    first["topics"] = analysis.recording.names if has_topics else [""]
    remark = "" if has_topics else NO_TOPICS
    return parameter_text({"virtual_imu": first}) + remark + parameter_text(by_node)


def _write_configuration(folder: Path, analysis: Analysis) -> None:
    noise = kalibr.model_text(virtual_sensor(analysis), f"/{topics.DATA_RAW}", origins(analysis))
    (folder / "imu.yaml").write_text(f"# The virtual IMU's noise.\n{noise}")
    (folder / "params.yaml").write_text(_parameter_file(analysis), "utf-8")


def run(args: Namespace) -> None:
    parameters = side_inputs.parameters_of(args)
    recording = common.recording_of(args, parameters)
    analysis = Analysis(recording, parameters, args.magnetometer, args.truth)
    with common.output_of(args, *recording.sources).staged() as draft:
        analysis.run(common.progress)
        summary = _write_report(draft, analysis, next_steps(analysis, _invocation(args, analysis)))
        _write_configuration(draft, analysis)
    common.print_findings(analysis.findings)
    common.print_table(analysis.overview.table())
    side_inputs.print_magnetometers(analysis.replay, summary=False)  # the conclusions have it
    sentences = [analysis.overview.sentence(), *conclusions(summary), *analysis.notes]
    for sentence in [*sentences, verdict(summary)[0]]:
        print(common.printable(sentence))
    for kind, unused in analysis.unused_topics().items():
        print(
            common.printable(f"The bag has {unused[0]}. To use it, add --{kind.name} {unused[0]}.")
        )
    if truth := summary["truth"]:
        print(common.printable(" ".join(answer.found_of_truth(truth))))
        common.print_table(answer.errors_table(truth))
        print(answer.answer(truth)[0], answer.sigma_text(truth), sep="\n")
    print(f"Wrote {args.output / 'report.html'}")
