"""report.html: the verdict and what to do first, then the evidence."""

from html import escape
from importlib.resources import files

from imu_array_ros.core import frame_pitch
from imu_array_ros.core.fusion.health.findings import INFORMATION
from imu_array_ros.core.statistics import rms
from imu_array_ros.core.study import Study
from imu_array_ros.report import sections
from imu_array_ros.report.markup import DEGREES, Images, card, folded, tag, terms
from imu_array_ros.report.paper import study_html
from imu_array_ros.report.summary import TRIAD_KEYS, Json

MOST_STEPS = 5
"""Further ones are folded, so that the first screen holds the verdict and the figures."""
HARMLESS = (*INFORMATION, "outliers", "gyro_outlier", "accelerometer_outlier", frame_pitch.CODE)


def _is_harmless(finding: Json, summary: Json) -> bool:
    if finding["code"] in ("mounting", "gravity_sign"):  # it has joined since
        own = (f["code"] for f in summary["findings"] if f["sensor"] == finding["sensor"])
        return "mounting_learnt" in own
    few_rows = finding["code"].startswith("rows_") and " and more " not in finding["message"]
    return not finding["fault"] and (few_rows or finding["code"] in HARMLESS)


def _items(summary: Json, findings: list[Json]) -> list[str]:
    """List each finding once, with all the sensors that it holds for."""
    grouped: dict[tuple[str, bool], list[str]] = {}
    for finding in findings:
        message = finding["message"]
        if finding["code"].startswith("rows_"):  # the same but for the file's name
            message = "In the file, " + message.rpartition(": ")[2]
        grouped.setdefault((message, finding["fault"]), []).append(finding["sensor"] or "")
    items = []
    for (message, fault), names in grouped.items():
        everyone = len(names) == len(summary["sensors"]) > 1
        subject = "Every sensor" if everyone else ", ".join(filter(None, names))
        lead = f"<b>{escape(subject)}</b>: " if subject else ""
        items.append(f'<li class="{"fault" if fault else "notice"}">{lead}{escape(message)}</li>')
    return items


def _list(items: list[str]) -> str:
    return f'<ul class="findings">{"".join(items)}</ul>\n' if items else ""


def _headline(summary: Json, wanting: list[Json]) -> str:
    count = len(summary["sensors"])
    faulty = {f["sensor"] for f in wanting if f["fault"] and f["sensor"]}
    if any(f["fault"] and not f["sensor"] for f in wanting):
        return tag("p", "The array gave no output for a time.", "verdict fault")
    if faulty:
        verb, them = ("were", "them") if len(faulty) > 1 else ("was", "it")
        text = f"{len(faulty)} of {count} sensors {verb} left out for a fault or a set-up mistake."
        return tag("p", f"{text} The output went on without {them}.", "verdict fault")
    if any(f["code"] != "note" for f in wanting):
        return tag("p", "The array works, but something needs attention.", "verdict notice")
    agree = (
        f"all {count} sensors are healthy and agree"
        if count > 1
        else "it has one sensor, with no fault"
    )
    return tag("p", f"The array is good: {agree}.", "verdict")


def _next_steps(summary: Json) -> str:
    wanting = [f for f in summary["findings"] if not _is_harmless(f, summary)]
    steps = _items(summary, wanting)
    if not any(f["fault"] for f in wanting):
        advice = "Run the nodes with params.yaml, which lies beside this report."
        if summary["motion"] and len(summary["sensors"]) > 1:
            advice += " To keep the mountings and lags, run imu-array fuse --save-calibration."
        steps.append(tag("li", advice))
    html = _headline(summary, wanting) + tag("h2", "What to do next") + _list(steps[:MOST_STEPS])
    if steps[MOST_STEPS:]:
        html += folded(f"{len(steps) - MOST_STEPS} more", _list(steps[MOST_STEPS:]))
    if remarks := _items(summary, [f for f in summary["findings"] if f not in wanting]):
        html += folded(f"Remarks that need no action ({len(remarks)})", _list(remarks))
    return html


def _cards(summary: Json) -> str:
    sensors, motion = summary["sensors"].values(), summary["motion"]
    used = sum(own["used_share"] for own in sensors) / len(sensors)
    cards = card("Samples used", f"{used:.1%}", "of all sensors together")
    ratios = motion["noise_ratio"] if motion else dict.fromkeys(TRIAD_KEYS)
    for key in TRIAD_KEYS if summary["rest"] else ():
        name = f"{key}_noise_density"
        single = rms([own[name] or 0.0 for own in sensors if own["allan"]])
        ratios = {**ratios, key: single and summary["fused"][name] / single}
    origin = "measured at rest" if summary["rest"] else "estimated in motion"
    if len(sensors) > 1 and all(ratios[key] for key in TRIAD_KEYS):
        cards += card(
            "Noise, one sensor's as 1",
            f"{ratios['gyro']:.2f}, {ratios['accel']:.2f}",
            f"gyro, accelerometer; {origin}",
        )
    if motion and motion["tilt_sigma"]:
        cards += card(
            "Tilt σ in motion",
            f"{motion['tilt_sigma'] * DEGREES:.2g}°",
            "estimated; typical of the second half",
        )
    if summary["drift"]:
        first = summary["drift"][0]
        assumed = any("assumed" in origin for origin in summary["origins"].values())
        cards += card(
            "Drift to expect",
            f"{first['position']:.2g} m in {first['time']:g}\N{NO-BREAK SPACE}s",
            f"noise measured, bias walk {'assumed' if assumed else 'too'}",
        )
    if weakest := summary["weakest_sensor"]:
        cards += card("Noisiest sensor", weakest, "measured at rest")
    return f'<div class="cards">{cards}</div>' + terms(
        (
            "K",
            "is the number of sensors; K equal ones have at best"
            f" 1/√K = {len(sensors) ** -0.5:.2f} of one's noise",
        ),
        ("σ", "is a standard deviation, the usual size of an error"),
        ("Tilt", "is roll and pitch"),
        (
            "Drift",
            "is the σ of a position from the IMU alone, at rest, after"
            f" {summary['alignment_duration']:g} s of alignment, in which it learns tilt and bias",
        ),
    )


def page(summary: Json, study: Study | None, images: Images) -> str:
    count = len(summary["sensors"])
    source = f"{summary['input']}: {count} sensor{'s' * (count > 1)}, {summary['duration']:.1f} s."
    parts = {"Health and timing": sections.health(summary, images)}
    if summary["motion"]:
        parts["In motion"] = sections.motion(summary, images)
    if study is not None:
        parts["At rest"] = sections.rest(summary, study, images)
        parts["The paper's study"] = folded("Show it", study_html(summary, study, images))
    if summary["taken"]:
        parts["What was read"] = "".join(tag("p", line, "source") for line in summary["taken"])
    body = tag("h1", "IMU array report")
    body += tag("p", source + " Simulated data." * summary["simulated"], "source")
    links = "".join(f'<a href="#part-{i}">{escape(title)}</a>' for i, title in enumerate(parts))
    body += f"{_next_steps(summary)}{_cards(summary)}<nav><b>Contents</b>{links}</nav>\n"
    for i, (title, html) in enumerate(parts.items()):
        body += f'<section id="part-{i}">{tag("h2", title)}{html}</section>\n'
    style = files(__package__).joinpath("report.css").read_text()
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        '<meta http-equiv="Content-Security-Policy"'
        " content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'\">\n"
        f"<title>IMU array report</title><style>\n{style}</style></head>\n"
        f"<body>\n{body}</body></html>\n"
    )
