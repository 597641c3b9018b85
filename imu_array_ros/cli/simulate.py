"""imu-array simulate"""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from imu_array_ros.cli import common
from imu_array_ros.core import simulate as sim
from imu_array_ros.core.presets import PRESETS
from imu_array_ros.core.simulate_vehicle import car
from imu_array_ros.core.types import MAX_SENSORS, SECOND, Samples
from imu_array_ros.errors import ImuArrayError
from imu_array_ros.files.calibration_file import calibration_text
from imu_array_ros.recordings.recording import MemoryRecording
from imu_array_ros.wire import codec

MOST_SAMPLES = 25_000_000

MOTIONS: dict[str, Callable[[], sim.Path]] = {
    "rest": sim.rest,
    "drive": sim.drive,
    "stop_and_go": sim.stop_and_go,
    "spin": sim.spin,
    "hand_held": sim.hand_held,
    "car": car,
    "afloat": sim.afloat,
    "roaming": sim.roaming,
}


def add_arguments(parser: ArgumentParser) -> None:
    common.add_output(parser, "a folder, for the recording, truth.tum and true_calibration.yaml")
    add, within = parser.add_argument, common.within
    add(
        "-k",
        "--sensors",
        type=within(int, 1, MAX_SENSORS),
        default=10,
        help="the number of sensors (default 10)",
    )
    add("--duration", type=within(float, 1, 1e6), default=60.0, help="seconds (default 60)")
    add("--sample-rate", "--rate", type=within(float, 1, 8000), help="Hz (default: the model's)")
    add("--sensor", "--preset", choices=PRESETS, default="dot", help="the model (default dot)")
    add("--motion", choices=MOTIONS, default="rest", help="how the array moves (default rest)")
    add("--format", choices=("bag", "csv"), default="bag", help="of the recording (default bag)")
    add("--seed", type=within(int, 0, 2**32), default=0, help="of the random errors (default 0)")
    add(
        "--vibration",
        type=within(float, 0, 100),
        help="shake each sensor by this many m/s^2, and give it small errors of mounting, gain and"
        " timing",
    )
    add(
        "--uncalibrated",
        action="store_true",
        help="give each sensor a random pose, gain, phase and time offset",
    )


def _sensors(args: Namespace) -> list[sim.SimulatedSensor]:
    model = PRESETS[args.sensor]
    model = replace(model, rate=args.sample_rate or model.rate)
    if args.uncalibrated:
        sensors = sim.scattered(args.sensors, model, args.seed)
        return [replace(sensor, vibration=args.vibration or 0.0) for sensor in sensors]
    if args.vibration is not None:
        return sim.bolted(args.sensors, model, args.seed, args.vibration)
    return [sim.SimulatedSensor(model)] * args.sensors


def _write_csv(folder: Path, samples: dict[str, Samples]) -> None:
    folder.mkdir()
    for name, own in common.progress(samples.items(), len(samples), "Writing"):
        with (folder / f"{name.strip('/').replace('/', '_')}.csv").open("w") as file:
            file.write("t,wx,wy,wz,ax,ay,az\n")
            for stamp, row in zip(own.stamps.tolist(), own.values, strict=True):
                file.write(("%s" + ",%.10g" * 6 + "\n") % (common.seconds_text(stamp), *row))


def _write_bag(folder: Path, recording: MemoryRecording) -> None:
    from imu_array_ros.recordings.bag_writer import bag_writer

    encoders = [codec.ImuEncoder(name.split("/")[1]) for name in recording.names]
    with bag_writer(folder) as write:
        for k, stamp, row, time in common.progress(
            recording.messages(), recording.count, "Writing"
        ):
            write(recording.names[k], codec.IMU_TYPE, time, encoders[k].encode_recorded(stamp, row))


def run(args: Namespace) -> None:
    common.output_kind(args.output, [])
    sensors, path = _sensors(args), MOTIONS[args.motion]()
    if len(sensors) * args.duration * sensors[0].model.rate > MOST_SAMPLES:
        raise ImuArrayError(
            f"That is over the limit of {MOST_SAMPLES:,} samples. Lower --duration, -k or"
            " --sample-rate."
        )
    notice = (
        f"Simulated data, not a measurement: {len(sensors)} sensors of the preset {args.sensor},"
        f" motion {args.motion}, seed {args.seed}."
    )
    with common.output_of(args).staged() as draft:
        samples, calibration, _ = sim.simulate(sensors, path, args.duration, args.seed)
        if args.format == "csv":
            _write_csv(draft, samples)
        else:
            recording = MemoryRecording(samples, "simulation")
            recording.time_offsets = {n: s.time_offset or 0.0 for n, s in calibration.items()}
            _write_bag(draft, recording)
        times = np.arange(0.0, args.duration, 0.05)
        position, angles = path(times)
        poses = [times + sim.START / SECOND, position, Rotation.from_euler("xyz", angles).as_quat()]
        np.savetxt(draft / "truth.tum", np.column_stack(poses), "%.9f")
        (draft / "true_calibration.yaml").write_text(calibration_text(calibration, notice))
        (draft / "SIMULATED.txt").write_text(notice + "\n")
    print(f"{notice}\nWrote {args.output}")
