"""imu-array analyze"""

import json
from argparse import ArgumentParser, Namespace
from pathlib import Path

from imu_array_ros.cli import common, compass
from imu_array_ros.files import kalibr
from imu_array_ros.files.parameters import parameter_text
from imu_array_ros.report.analysis import Analysis
from imu_array_ros.report.figures import draw
from imu_array_ros.report.page import page
from imu_array_ros.report.summary import Json, origins, summarise, virtual_sensor
from imu_array_ros.wire import topics


def add_arguments(parser: ArgumentParser) -> None:
    common.add_input(parser)
    common.add_output(parser, "a folder for report.html, summary.json and the other files")
    common.add_parameters(parser)
    common.add_magnetometer(parser)


def _write_report(folder: Path, analysis: Analysis) -> Json:
    study = analysis.study
    curves, states = (study.averaging(), study.states()) if study else (None, None)
    summary, images = summarise(analysis, curves, states), {}
    (folder / "figures").mkdir(parents=True)
    for name, figure in common.progress(draw(analysis, summary, curves, states), 12, "Drawing"):
        file = folder / "figures" / f"{name}.png"
        figure.savefig(file, dpi=130)
        images[name] = file.read_bytes()
    (folder / "summary.json").write_text(json.dumps(summary, indent=1, allow_nan=False))
    (folder / "report.html").write_text(page(summary, study, images), "utf-8", "replace")
    return summary


def _write_configuration(folder: Path, analysis: Analysis) -> None:
    noise = kalibr.model_text(virtual_sensor(analysis), f"/{topics.DATA_RAW}", origins(analysis))
    (folder / "imu.yaml").write_text(f"# The virtual IMU's noise.\n{noise}")
    parameters = analysis.parameters
    parameters.set("topics", analysis.recording.names)
    if magnetic := analysis.fusion.magnetic:
        parameters.set("magnetometer_topics", magnetic.array.names)
    if file := analysis.fusion.parameters.calibration_file:
        parameters.set("calibration_file", str(Path(file).expanduser().resolve()))
    (folder / "params.yaml").write_text(parameter_text(parameters.by_node), "utf-8")


def run(args: Namespace) -> None:
    parameters = common.parameters_of(args)
    recording = common.recording_of(args, parameters)
    with common.output_of(args, *recording.sources).staged() as draft:
        analysis = Analysis(recording, parameters, common.progress, args.magnetometer)
        summary = _write_report(draft, analysis)
        _write_configuration(draft, analysis)
    common.print_findings(analysis.findings)
    compass.print_magnetometers(analysis.fusion, summary=False)  # the notes have it
    for note in analysis.notes:
        print(common.printable(note))
    if all((ratios := summary["noise_ratio"]).values()):
        print(
            f"Fused over single noise: gyro {ratios['gyro']:.3f}, accelerometer"
            f" {ratios['accel']:.3f}; 1/sqrt(K) is {ratios['ideal']:.3f}."
        )
    print(f"Wrote {args.output / 'report.html'}")
