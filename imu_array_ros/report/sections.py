"""The report's sections on health, motion and rest. Angles are in degrees throughout."""

import math
from typing import Any

import numpy as np

from imu_array_ros.core.magnetic.status import CompassStatus
from imu_array_ros.core.statistics import rms
from imu_array_ros.core.study import StreamAtRest, Study
from imu_array_ros.report.aids import magnetometer_table
from imu_array_ros.report.analysis import Analysis
from imu_array_ros.report.markup import DEGREES, Images, figure, folded, number, table, tag, terms
from imu_array_ros.report.summary import TRIAD_KEYS, Json


def labels_of(summary: Json) -> dict[str, str]:
    return {name: f"{k}. {name}" for k, name in enumerate(summary["sensors"], 1)}


def health(summary: Json, analysis: Analysis, images: Images) -> str:
    head, *shared = analysis.overview.table()
    rows = (
        [
            labels_of(summary)[name],
            *cells,
            "unknown" if own["jitter"] is None else f"{own['jitter'] * 1e3:.3f}",
            "none" if own["longest_gap"] is None else f"{own['longest_gap'] * 1e3:.0f}",
        ]
        for (name, *cells), own in zip(shared, summary["sensors"].values(), strict=True)
    )
    return (
        figure(images["health"], "The state of each sensor over time.")
        + terms(
            ("A gap", "is a time between two samples that is over 1.75 times the usual one"),
            ("Used", "is the share of the received samples that went into the output"),
            ("Jitter", "is the σ of the time between two samples"),
        )
        + table(analysis.overview.sentence(), [*head, "jitter, ms", "longest gap, ms"], rows)
    )


def weights(summary: Json) -> str:
    sensors, labels = summary["sensors"], labels_of(summary)
    steadiest = np.min([own["bias_walks"] for own in sensors.values()], axis=0)
    roles = {"carries_array": "carries the array", "adds_nothing": "adds nothing"}
    rows = (
        [
            labels[name],
            *(
                ", ".join(f"{share:.0%}" for share in own[key])
                for key in ("noise_weights", "bias_weights")
            ),
            ", ".join(f"{factor:.1f}" for factor in own["bias_walks"] / steadiest),
            "; ".join(
                roles[finding["code"]]
                for finding in summary["findings"]
                if finding["sensor"] == name and finding["code"] in roles
            )
            or ("contributes" if own["used_share"] else "not used"),
        ]
        for name, own in sensors.items()
    )
    return terms(
        ("The noise weight", "is a sensor's share of each fused sample. Quiet sensors get more"),
        (
            "The bias weight",
            "is its share of the array's slowly changing bias, which causes the drift. Steady"
            " sensors get more. A sensor that joins late gets none until its own bias is known",
        ),
        (
            "The wander",
            "is how fast its bias changes, as a multiple of the steadiest sensor's. Sensors count"
            " as equally steady until the recording shows a difference",
        ),
    ) + table(
        "Each cell holds the gyro's value, and then the accelerometer's. All are means over the"
        " whole recording. A role is named if it held at any time.",
        ["sensor", "noise weight", "bias weight", "wander", "role"],
        rows,
    )


def odometry(status: Json) -> str:
    if status["axes_source"] == "unknown":
        return tag("p", status["text"])
    angles = ", ".join(f"{angle * DEGREES:.1f}" for angle in status["array_rpy"])
    place = ", ".join(f"{length:.2f}" for length in status["array_position"])
    source = "/tf_static" if status["axes_source"] == "TF" else "the motion"
    return terms(
        ("The vehicle's axes", "are x forward, y left and z up"),
        ("The lever arm", "is the array's position, seen from the point whose speed is measured"),
    ) + table(
        f"Estimated, at the end of the recording. The mounting comes from {source}. Its height"
        " shows in the motion only if the vehicle rocks.",
        ["quantity", "value"],
        [
            ["the array in the vehicle's axes: roll, pitch, yaw", f"{angles} deg"],
            ["lever arm: x, y, z", f"{place} m"],
            ["speed scale, as the accelerometers have it; not applied", f"{status['scale']:.3f}"],
            ["delay, beyond any calibrated one; not applied", f"{status['delay']:.2f} s"],
            ["error of one reading, σ", f"{status['error']:.2g} m/s"],
            ["share of the time in which it was trusted", f"{status['used_share']:.0%}"],
        ],
    )


def magnetometers(heading: Json, status: CompassStatus) -> str:
    head, *rows = magnetometer_table(status)
    return (
        tag("p", heading["text"])
        + terms(
            ("An absolute heading", "counts from east, and not from the direction at the start"),
            ("Axes", "are the magnetometer's axes that lie along its IMU's x, y and z"),
            ("Hard iron", "is a constant field that the robot adds"),
            ("Soft iron", "is how much the robot stretches the Earth's field"),
            ("The heading sigma", "is the part of the error that this one's calibration leaves"),
        )
        + table("Estimated, at the end of the recording.", head, rows)
    )


def aids(records: Json) -> str:
    rows = [
        [
            name,
            record["last"],
            f"{record['innovation'] / record['innovation_sigma']:.2g}",
            "never" if record["age"] is None else f"{record['age']:.1f} s",
        ]
        for name, record in records.items()
    ]
    return terms(
        ("An aid", "is a source of knowledge that corrects the filter"),
        ("The innovation", "is its measurement less the filter's prediction; under 3 σ is usual"),
    ) + table(
        "The last measurement of each aid, at the end of the recording.",
        ["aid", "outcome", "innovation over its σ", "since its last use"],
        rows,
    )


def _error_table(summary: Json, study: Study, apart: dict[str, StreamAtRest]) -> str:
    def errors(stream: StreamAtRest) -> list[float]:
        bias = stream.mean - study.truth
        parts = (bias[:3] * DEGREES, stream.sigma[:3] * DEGREES, bias[3:], stream.sigma[3:])
        return [rms(part) for part in parts]

    labels = labels_of(summary)
    rows = {labels[name]: errors(stream) for name, stream in study.sensors.items()}
    if len(members := list(rows.values())) > 1:
        spread = np.quantile(members, [0.0, 0.5, 1.0], axis=0).tolist()
        rows |= dict(zip(("smallest", "median", "largest"), spread, strict=True))
        rows["one sensor (RMS)"] = rms(members, axis=0)
    rows["virtual IMU"] = errors(study.fused)
    rows |= {f"{labels[name]} (not fused then)": errors(own) for name, own in apart.items()}
    premise = (
        "As in the paper, the array is taken as level, so any tilt counts as accelerometer bias."
        if study.taken_as_level
        else "The array is not level, so its mean direction of gravity is taken as true."
    )
    return table(
        f"Measured in the array's axes and units, as the RMS over the three axes. {premise}",
        ["sensor", "gyro bias, deg/s", "gyro σ, deg/s", "accel. bias, m/s²", "accel. σ, m/s²"],
        ([name, *map(number, row)] for name, row in rows.items()),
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
            ("Gain", "is by how much it reads more than the array, on the axis that moved most"),
        )
        html += figure(images["mounting"], "Each sensor's axes, over the array's in grey.")
        html += table(
            "Estimated at the end of the recording, with σ. A finding gives an earlier, rougher"
            " estimate. A converted unit shows as a large gain. For a value that is not shown, the"
            " array uses the one in the calibration file, or else zero.",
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
        start = (
            "The heading counts from east once the magnetometers have found north."
            if summary["heading"]
            else "The heading counts from the start, and its error grows with time. A rest of"
            " over five minutes is not drawn to its end, and the heading starts again after it."
        )
        caption = f"The attitude as in imu_array/data, and its estimated σ. {start}"
        html += figure(images["attitude"], caption)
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
        f"{name}, measured. A value that is not shown needs a longer rest.",
        ["sensor", *heads.values()],
        (
            [label, *(number(own[f"{key}_{t}"], scale) for t in heads)]
            for label, own in streams.items()
        ),
    )


def rest(summary: Json, study: Study, apart: dict[str, StreamAtRest], images: Images) -> str:
    span, tilt = summary["rest"], summary["alignment"]
    roll, pitch, sigma = (math.degrees(tilt[key]) for key in ("roll", "pitch", "sigma"))
    html = tag(
        "p",
        f"The longest rest lasts {span['duration']:.1f} s, from {span['start']:.1f} s. Roll is"
        f" {roll:.2f}° and pitch {pitch:.2f}°. Their σ of {sigma:.2f}° comes from the accelerometer"
        " bias that is assumed, since one pose cannot show it.",
    )
    html += terms(
        ("Bias", "is the mean error of a sensor"),
        ("RMS", "is the root of the mean square"),
        ("The virtual IMU", "is the array's fused output"),
    )
    html += _error_table(summary, study, apart)
    walks = ", ".join(
        f"{key} {summary['origins'][f'{key}_walk'].split(':')[0]}" for key in TRIAD_KEYS
    )
    html += figure(
        images["drift"],
        f"The drift to expect at rest. It comes from the measured noise, and from the bias walks"
        f" ({walks}).",
    )
    html += terms(
        ("Allan deviation", "is how much the mean over some time differs from the next such mean"),
        ("Noise density", "is the σ of a one-second mean"),
        ("Bias instability", "comes from the lowest point of the Allan deviation"),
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
