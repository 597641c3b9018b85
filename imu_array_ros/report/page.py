"""report.html: the verdict first, then the paper's study, then what goes beyond it."""

import math
from html import escape
from importlib.resources import files

import numpy as np

from imu_array_ros.core.statistics import rms
from imu_array_ros.core.study import Study
from imu_array_ros.report.markup import card, figure, number, table, tag
from imu_array_ros.report.summary import TRIAD_KEYS, Json

DEGREES = 180 / math.pi
SCALES = (DEGREES, 1.0)
Images = dict[str, bytes]


def _labels(summary: Json) -> dict[str, str]:
    return {name: f"{k}. {name}" for k, name in enumerate(summary["sensors"], 1)}


def _findings(summary: Json) -> str:
    """List each finding once, with all the sensors that it holds for."""
    grouped: dict[tuple[str, bool], list[str]] = {}
    for finding in summary["findings"]:
        message = finding["message"]
        if finding["code"].startswith("rows_"):  # the same but for the file's name
            message = "In the file, " + message.rpartition(": ")[2]
        grouped.setdefault((message, finding["fault"]), []).append(finding["sensor"] or "")
    items = ""
    for (message, fault), names in grouped.items():
        everyone = len(names) == len(summary["sensors"]) > 1
        subject = "Every sensor" if everyone else ", ".join(filter(None, names))
        lead = f"<b>{escape(subject)}</b>: " if subject else ""
        items += f'<li class="{"fault" if fault else "notice"}">{lead}{escape(message)}</li>'
    return f'<ul class="findings">{items}</ul>' if items else tag("p", "Nothing wrong was found.")


def _verdict(summary: Json) -> str:
    cards, ratios = "", summary["noise_ratio"]
    if summary["rest"]:
        ideal = f"√K is {1 / ratios['ideal']:.2f}"
        for key, name in zip(TRIAD_KEYS, ("Gyro", "Accelerometer"), strict=True):
            gain = f"{1 / ratios[key]:.2f}× quieter" if ratios[key] else "no noise to lower"
            cards += card(name, gain, f"than one sensor; {ideal}")
        if weakest := summary["weakest_sensor"]:
            cards += card("Weakest sensor", weakest, "the noisiest against the others")
        first, *_, last = summary["drift"]
        cards += card(
            "Drift to expect",
            f"{first['position']:.2g} m in {first['time']:g} s",
            f"{last['position']:,.1f} m in {last['time']:g} s; at rest, after"
            f" {summary['alignment_duration']:g} s of alignment",
        )
    else:
        cards = card("Gain and drift", "cannot be told", "that takes a rest; see below")
    return f'<div class="cards">{cards}</div>' + tag("h3", "Findings") + _findings(summary)


def _error_table(summary: Json, study: Study) -> str:
    labels, values = _labels(summary), []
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
        f"RMS over the three axes. {premise}",
        ["sensor", "gyro bias, deg/s", "gyro σ, deg/s", "accel. bias, m/s²", "accel. σ, m/s²"],
        ([name, *map(number, row)] for name, row in zip(names, values, strict=True)),
    )


def _ratio(part: float, whole: float) -> str:
    return number(part / whole if whole > 1e-12 else None, missing="no noise")


def _matrices(summary: Json, count: int) -> str:
    evaluation, html = summary["evaluation"], ""
    size, seconds = evaluation["averaged_samples"], evaluation["averaged_seconds"]
    for key, name, scale in zip(
        TRIAD_KEYS, ("Gyro, deg/s", "Accelerometer, m/s²"), SCALES, strict=True
    ):
        sample, mean = (evaluation["parameters"][key][row] for row in ("sample", "averaged"))
        rows = [
            [label, *(number(v, scale) for v in pair), _ratio(pair[1], pair[0])]
            for label, pair in (("σ of a sample", sample), (f"σ of a {seconds:.2g} s mean", mean))
        ]
        rows.append(["ratio", *map(_ratio, mean, sample), _ratio(mean[1], sample[0])])
        whole = evaluation["samples"] ** -0.5
        bounds = [number(sigma * whole, scale) for sigma in sample]
        rows.append(["bound σ/√N for the whole rest", *bounds, _ratio(sample[1], sample[0])])
        theory = (
            f"Independent white noise gives 1/√K = {count**-0.5:.3f} across, and 1/√N ="
            f" {size**-0.5:.3f} down, for N = {size}."
        )
        html += table(f"{name}. {theory}", ["", "one sensor", "array", "ratio"], rows)
    for key, text in (
        (
            "mean_ratio",
            "Mean error from the biases. It falls as 1/√K only if they are independent.",
        ),
        ("sigma_ratio", "Uncertainty from white noise, √(Qm/Qs)."),
    ):
        states = zip(("position", "velocity", "attitude"), evaluation[key], strict=True)
        html += table(
            f"Array over one sensor after {evaluation['horizon']:g} s. {text}",
            ["", "east", "north", "up"],
            ([name, *map(number, row)] for name, row in states),
        )
    return html


def _stationarity(summary: Json) -> str:
    wander, steady = (summary["stationarity"][key] for key in ("mean_wander", "noise_is_steady"))
    noise = "The noise is steady." if steady else "The noise changes: something shook the array."
    if wander < 1.5:
        return f"{noise} The mean moves no more than white noise explains."
    return (
        f"{noise} The mean moves {wander:.1f} times as much as white noise explains: the biases"
        " wander, which the paper's model leaves out and the INS here includes."
    )


def _paper(summary: Json, study: Study, images: Images) -> str:
    rest, tilt = summary["rest"], summary["alignment"]
    roll, pitch, sigma = (math.degrees(tilt[key]) for key in ("roll", "pitch", "sigma"))
    return "".join(
        [
            tag("h2", "The array at rest"),
            tag(
                "p",
                f"The longest rest lasts {rest['duration']:.1f} s, from {rest['start']:.1f} s. Roll"
                f" is {roll:.3f}° and pitch {pitch:.3f}°, each with a σ of {sigma:.2f}°. This part"
                " follows Engelsman, Stolero and Klein, IEEE Access 12, 2024.",
            ),
            tag("h3", "Errors of each sensor"),
            _error_table(summary, study),
            tag("h3", "Signals"),
            figure(images["signals_raw"], "Plain means of K sensors, the noisiest taken first."),
            figure(images["signals_bias_free"], "The same with the bias removed."),
            tag("h3", "Averaging"),
            figure(images["averaging"], "Where a curve leaves its bound, the bias has wandered."),
            tag("h3", "Evaluation matrices"),
            _matrices(summary, len(study.sensors)),
            tag("h3", "Navigation errors"),
            figure(images["state_errors"], "Size of the mean error if the biases are left in."),
            figure(images["state_uncertainties"], "Uncertainty (1σ) from white noise alone."),
            figure(images["state_combined"], "Both. The bands span ±100σ, or they would not show."),
            figure(images["ellipsoids"], "The 1σ position error from white noise, after 100 s."),
            tag("h3", "Is the data stationary?"),
            tag("p", _stationarity(summary)),
            figure(images["stationarity"], "The virtual IMU in each part of the rest."),
        ]
    )


def _noise(summary: Json, images: Images) -> str:
    streams = {_labels(summary)[n]: own for n, own in summary["sensors"].items() if own["allan"]}
    streams["virtual IMU"] = summary["fused"]
    html = tag("h2", "Noise") + figure(images["allan"], "Allan deviation, RMS over the three axes.")
    for key, name, units in (
        ("gyro", "Gyro", ("rad/s/√Hz", "rad/s", "rad/s²/√Hz")),
        ("accel", "Accelerometer", ("m/s²/√Hz", "m/s²", "m/s³/√Hz")),
    ):
        terms = ("noise_density", "bias_instability", "random_walk")
        html += table(
            f"{name}. What is not shown takes a longer rest.",
            ["sensor", *(f"{t.replace('_', ' ')}, {u}" for t, u in zip(terms, units, strict=True))],
            (
                [
                    label,
                    *(
                        "not shown" if (v := own[f"{key}_{t}"]) is None else f"{v:.2e}"
                        for t in terms
                    ),
                ]
                for label, own in streams.items()
            ),
        )
    if "correlation" in images:
        gyro, accel = (round(summary["correlation"][key], 3) + 0.0 for key in TRIAD_KEYS)
        html += tag("h3", "Correlation between sensors") + figure(
            images["correlation"],
            f"The mean is {gyro:.3f} for the gyros and {accel:.3f} for the accelerometers. What"
            " the sensors share does not average out.",
        )
    return html


def _timing(summary: Json, images: Images) -> str:
    rows = (
        [
            _labels(summary)[name],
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
        tag("h2", "Timing and health")
        + table("Over the whole recording.", head, rows)
        + figure(images["health"], "Each sensor as the virtual IMU judged it.")
    )


def page(summary: Json, study: Study | None, images: Images) -> str:
    count = len(summary["sensors"])
    source = f"{summary['input']}: {count} sensor{'s' * (count > 1)}, {summary['duration']:.1f} s."
    body = tag("h1", "IMU array report")
    body += tag("p", source + " Simulated data." * summary["simulated"], "source") + _verdict(
        summary
    )
    if study is not None:
        body += _paper(summary, study, images) + _noise(summary, images)
    style = files(__package__).joinpath("report.css").read_text()
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        '<meta http-equiv="Content-Security-Policy"'
        " content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'\">\n"
        f"<title>IMU array report</title><style>\n{style}</style></head>\n"
        f"<body>\n{body}{_timing(summary, images)}</body></html>\n"
    )
