"""The report's sections on health, motion and rest. Angles are in degrees throughout."""

import math
from typing import Any

import numpy as np

from imu_array_ros.core.statistics import rms
from imu_array_ros.core.study import Study
from imu_array_ros.report.markup import DEGREES, Images, figure, folded, number, table, tag, terms
from imu_array_ros.report.summary import TRIAD_KEYS, Json


def labels_of(summary: Json) -> dict[str, str]:
    return {name: f"{k}. {name}" for k, name in enumerate(summary["sensors"], 1)}


def health(summary: Json, images: Images) -> str:
    rows = (
        [
            labels_of(summary)[name],
            str(own["count"]),
            "no stamps" if own["rate"] is None else f"{own['rate']:.1f}",
            "no stamps" if own["jitter"] is None else f"{own['jitter'] * 1e3:.3f}",
            str(own["gaps"]),
            number(own["longest_gap"], 1e3, "none"),
            f"{own['used_share']:.1%}",
        ]
        for name, own in summary["sensors"].items()
    )
    head = ["sensor", "samples", "rate, Hz", "jitter, ms", "gaps", "longest gap, ms", "used"]
    return (
        figure(images["health"], "Each sensor over time, as the array judged it.")
        + terms(
            ("Jitter", "is the σ of the time between two samples"),
            ("A gap", "is a step of more than 1.75 such times"),
            ("Used", "is the share of a sensor's samples that went into the output"),
        )
        + table("Measured over the whole recording.", head, rows)
    )


def _error_table(summary: Json, study: Study) -> str:
    labels, values = labels_of(summary), []
    for stream in [*study.sensors.values(), study.fused]:
        bias = stream.mean - study.truth
        parts = (bias[:3] * DEGREES, stream.sigma[:3] * DEGREES, bias[3:], stream.sigma[3:])
        values.append([rms(part) for part in parts])
    names = [*(labels[name] for name in study.sensors), "virtual IMU", "least", "median", "most"]
    values += [pick(values[:-1], axis=0) for pick in (np.min, np.median, np.max)]
    premise = (
        "As in the paper, the array is taken as level, so any tilt counts as accelerometer bias."
        if study.taken_as_level
        else "The array is not level, so its mean direction of gravity is taken as true."
    )
    return table(
        f"Measured, as the RMS over the three axes. {premise}",
        ["sensor", "gyro bias, deg/s", "gyro σ, deg/s", "accel. bias, m/s²", "accel. σ, m/s²"],
        ([name, *map(number, row)] for name, row in zip(names, values, strict=True)),
    )


def motion(summary: Json, images: Images) -> str:
    def cell(pair: list[float] | None, scale: float, digits: int, less: float = 0.0) -> str:
        if pair is None:
            return "not shown"
        return f"{(pair[0] - less) * scale:+.{digits}f} ± {pair[1] * scale:.{digits}f}"

    def angles(pair: list[Any] | None) -> list[str]:
        if pair is None:
            return ["not known", ""]
        return [
            ", ".join(f"{round(a * DEGREES, 1) + 0.0}" for a in pair[0]),
            number(pair[1], DEGREES),
        ]

    html, labels = "", labels_of(summary)
    if "mounting" in images:
        html += terms(
            ("Mounting", "is how a sensor's axes are turned within the array"),
            ("Lag", "is how much later than the array it reports a motion"),
            ("Gain", "is how much more than the array it reads, on the axis that moved most"),
        )
        html += figure(images["mounting"], "Each sensor's axes, over the array's in grey.")
        html += table(
            "Measured, with σ. What the motion has not shown is assumed to be as given, or else"
            " zero. To keep these, run imu-array fuse --save-calibration.",
            [
                "sensor",
                "roll, pitch, yaw, deg",
                "σ, deg",
                "lag, ms",
                "gyro gain, %",
                "accel. gain, %",
            ],
            (
                [
                    labels[name],
                    *angles(own["rotation_rpy"]),
                    cell(own["lag"], 1e3, 1),
                    *(cell(own[f"{key}_gain"], 100, 2, 1.0) for key in TRIAD_KEYS),
                ]
                for name, own in summary["motion"]["sensors"].items()
            ),
        )
    if "attitude" in images:
        html += figure(
            images["attitude"],
            "The attitude that imu_array/data would carry, and its estimated σ. The heading counts"
            " from the start, and nothing holds it.",
        )
    return html


def _noise_table(summary: Json, key: str, name: str, unit: str, scale: float) -> str:
    streams = {labels_of(summary)[n]: own for n, own in summary["sensors"].items() if own["allan"]}
    streams["virtual IMU"] = summary["fused"]
    heads = {
        "noise_density": f"noise density, {unit}/√Hz",
        "bias_instability": f"bias instability, {unit}",
        "random_walk": f"bias walk, {unit}/√s",
    }
    return table(
        f"{name}, measured. What is not shown takes a longer rest.",
        ["sensor", *heads.values()],
        (
            [label, *(number(own[f"{key}_{t}"], scale) for t in heads)]
            for label, own in streams.items()
        ),
    )


def rest(summary: Json, study: Study, images: Images) -> str:
    span, tilt = summary["rest"], summary["alignment"]
    roll, pitch, sigma = (math.degrees(tilt[key]) for key in ("roll", "pitch", "sigma"))
    html = tag(
        "p",
        f"The longest rest lasts {span['duration']:.1f} s, from {span['start']:.1f} s. Roll is"
        f" {roll:.2f}° and pitch {pitch:.2f}°. Their σ of {sigma:.2f}° comes from the accelerometer"
        " bias that is assumed, since one pose cannot show it.",
    )
    html += terms(
        ("Bias", "is what a sensor reads too much on average"),
        ("RMS", "is the root of the mean square"),
        ("The virtual IMU", "is the array's fused output"),
    )
    html += _error_table(summary, study)
    walks = ", ".join(
        f"{key} {summary['origins'][f'{key}_walk'].split(':')[0]}" for key in TRIAD_KEYS
    )
    html += figure(
        images["drift"],
        f"The drift to expect, from the measured noise and the bias walks ({walks}).",
    )
    html += terms(
        ("Allan deviation", "is how much the mean over some time differs from the next such mean"),
        ("Noise density", "is the σ of a one-second mean"),
        ("Bias instability", "is the floor of that curve"),
        ("Bias walk", "is how far the bias wanders in a second; it grows with the root of time"),
    )
    html += figure(images["allan"], "Allan deviation, as the RMS over the three axes.")
    tables = _noise_table(summary, "gyro", "Gyro", "deg/s", DEGREES)
    tables += _noise_table(summary, "accel", "Accelerometer", "m/s²", 1.0)
    if "correlation" in images:
        gyro, accel = (round(summary["correlation"][key], 3) + 0.0 for key in TRIAD_KEYS)
        tables += figure(
            images["correlation"],
            "Correlation is 0 for independent noise and 1 for the same noise, which does not"
            f" average out. Its mean is {gyro:.3f} for the gyros and {accel:.3f} for the"
            " accelerometers.",
        )
    return html + folded("Each sensor's noise figures, and their correlation", tables)
