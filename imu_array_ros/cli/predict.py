"""imu-array predict"""

import json
import math
from argparse import ArgumentParser, Namespace
from dataclasses import replace
from pathlib import Path

import numpy as np

from imu_array_ros.cli import common
from imu_array_ros.core.calibration.record import SlowErrors
from imu_array_ros.core.navigation.prediction import averaged, drift, sensors_needed
from imu_array_ros.core.presets import PRESETS, SensorSpec
from imu_array_ros.core.settings import AlignmentSettings
from imu_array_ros.core.types import MAX_SENSORS
from imu_array_ros.errors import ImuArrayError
from imu_array_ros.files import kalibr
from imu_array_ros.files.calibration_file import read_calibration
from imu_array_ros.files.yaml_reader import read_yaml


def add_arguments(parser: ArgumentParser) -> None:
    add, within = parser.add_argument, common.within
    add(
        "--sensor",
        "--preset",
        default="dot",
        help=f"one of {', '.join(PRESETS)}, a Kalibr imu.yaml, or a calibration file (default dot)",
    )
    add(
        "-k",
        "--sensors",
        type=within(int, 1, 10**6),
        help="the number of sensors (default: as in the calibration file, or 10)",
    )
    add(
        "--align",
        type=within(float, 0.5, 3600),
        default=5.0,
        help="seconds of rest for the alignment (default 5)",
    )
    add(
        "-t",
        "--time",
        type=within(float, 0.001, 1e5),
        nargs="+",
        default=[1.0, 10.0, 30.0, 60.0],
        help="seconds of dead reckoning (default 1 10 30 60)",
    )
    add(
        "--budget",
        type=within(float, 1e-6, 1e9),
        help="metres: find how many sensors keep the drift within this at the last --time",
    )
    add("--json", action="store_true", help="print JSON in SI units instead of a table")


def _model(source: str) -> tuple[SensorSpec, int]:
    """Return one sensor's errors, and how many sensors the source speaks of."""
    if source in PRESETS:
        return PRESETS[source], 10
    if not Path(source).exists():
        raise ImuArrayError(
            f"--sensor {source} is no file and no preset. The presets are {', '.join(PRESETS)}."
        )
    root = read_yaml(Path(source))
    if "sensors" not in map(str.lower, root.mapping()):
        return kalibr.read_model(root), 10
    sensors, model = list(read_calibration(Path(source)).values()), SensorSpec()
    for triad in ("gyro", "accel"):
        for key, ours in (("noise_density", "density"), ("bias_walk", "walk")):
            if given := [v for s in sensors if (v := getattr(s, f"{triad}_{key}"))]:
                model = replace(
                    model, **{f"{triad}_{ours}": math.hypot(*given) / len(given) ** 0.5}
                )
            elif ours == "density":
                raise ImuArrayError(
                    f"{source} has no {triad}_{key}. Add it, or run 'imu-array calibrate'."
                )
    return model, len(sensors)


def run(args: Namespace) -> None:
    model, count = _model(args.sensor)
    count, times = args.sensors or count, sorted(args.time)
    density = np.repeat([model.gyro_density, model.accel_density], 3)
    slow = SlowErrors(model.gyro_walk, model.accel_walk, model.accel_bias_sigma)
    settings = AlignmentSettings(duration=args.align)
    singles = [drift(density, slow, settings, time) for time in times]
    arrays = [drift(*averaged(density, slow, count), settings, time) for time in times]
    needed = sensors_needed(singles[-1].position, args.budget) if args.budget else None
    if args.json:
        drifts = [{"time": t, **d._asdict()} for t, d in zip(times, arrays, strict=True)]
        print(json.dumps({"sensors": count, "drift": drifts, "sensors_needed": needed}, indent=2))
        return
    print(f"RMS error of {count} x {args.sensor} at rest, after {args.align:g} s of alignment:")
    rows = [["time s", "position m", "one sensor m", "velocity m/s", "tilt deg", "heading deg"]]
    for time, one, all_ in zip(times, singles, arrays, strict=True):
        angles = common.degrees([all_.tilt, all_.heading])
        values = [all_.position, one.position, all_.velocity, *angles]
        rows.append([f"{time:g}", *(f"{value:.3g}" for value in values)])
    common.print_table(rows)
    if needed:
        print(f"A drift of {args.budget:g} m at {times[-1]:g} s takes {needed} sensors.")
        if needed > MAX_SENSORS:
            print(
                f"That is more than the {MAX_SENSORS} that one node fuses: choose a better sensor."
            )
    print("This assumes independent sensors. Turning adds to it: see docs/navigation.md.")
