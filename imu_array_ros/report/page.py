"""report.html: the verdict and what to do first, then the evidence."""

from html import escape
from importlib.resources import files

from imu_array_ros.report import answer, sections
from imu_array_ros.report.analysis import Analysis
from imu_array_ros.report.markup import DEGREES, Images, card, folded, tag, terms
from imu_array_ros.report.on_map import map_section
from imu_array_ros.report.paper import study_html
from imu_array_ros.report.summary import Json
from imu_array_ros.report.verdict import Kind, conclusions, findings_of, noise_ratios, verdict

MOST_SHOWN = 5
"""Further findings are folded, so that the page opens with the verdict and the figures."""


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


def _folded_list(items: list[str]) -> str:
    more = items[MOST_SHOWN:]
    return _list(items[:MOST_SHOWN]) + (folded(f"{len(more)} more", _list(more)) if more else "")


def _findings(summary: Json) -> str:
    actions, facts, remarks = (_items(summary, findings_of(summary, kind)) for kind in Kind)
    html = tag("h2", "What needs attention") + _folded_list(actions) if actions else ""
    if facts := [tag("li", text) for text in conclusions(summary)] + facts:
        html += tag("h2", "What the recording shows") + _folded_list(facts)
    if remarks:
        html += folded(f"Remarks that need no action ({len(remarks)})", _list(remarks))
    return html


def _next_steps(summary: Json) -> str:
    steps = (tag("p", own["purpose"]) + tag("pre", own["command"]) for own in summary["next_steps"])
    return tag("h2", "What to do next") + f'<div class="steps">{"".join(steps)}</div>\n'


def _cards(summary: Json, is_rough: bool) -> str:
    sensors, motion = summary["sensors"].values(), summary["motion"]
    used = sum(own["used_share"] * own["count"] for own in sensors)
    used /= max(sum(own["count"] for own in sensors), 1)
    cards = card("Samples used", f"{used:.1%}", "of all samples that arrived")
    explained = [("σ", "(sigma) is a standard deviation, the usual size of an error")]
    origin = "rough, from a short rest" if is_rough else "measured at rest"
    if ratios := noise_ratios(summary):
        cards += card("Noise ratio", ", ".join(ratios), f"gyro, accelerometer; {origin}")
        meaning = "is the σ of the array's samples, divided by that of an average sensor's"
        explained.append(("The noise ratio", meaning))
    if motion and motion["tilt_sigma"]:
        value = f"{motion['tilt_sigma'] * DEGREES:.2g}°"
        cards += card("Tilt σ in motion", value, "estimated; median of the second half")
        explained.append(("Tilt", "is roll and pitch. Its σ is given for each of the two"))
    if track := summary["track"]:
        value = f"{track['heading_drift'] * DEGREES:.2g}° a minute"
        cards += card("Heading drift to expect", value, "σ, with the odometry, on such a drive")
    elif summary["drift"]:
        first = summary["drift"][0]
        is_assumed = any("assumed" in each for each in summary["origins"].values())
        value = f"{first['position']:.2g} m in {first['time']:g}\N{NO-BREAK SPACE}s"
        cards += card("Drift to expect", value, origin + "; bias walk assumed" * is_assumed)
        meaning = (
            "is the σ of a position that comes from the IMUs alone. It holds at rest, after"
            f" {summary['alignment_duration']:g} s in which the array has learnt its tilt and bias"
        )
        explained.append(("Drift", meaning))
    if weakest := summary["weakest_sensor"]:
        cards += card("Noisiest sensor", weakest, origin)
    return f'<div class="cards">{cards}</div>' + terms(*explained)


def _parts(summary: Json, analysis: Analysis, images: Images) -> dict[str, str]:
    """Return each section that the recording allows, by its title."""
    parts = {}
    if summary["map"]:
        parts["On the map"] = map_section(summary["map"], images)
    if summary["track"] and not summary["truth"]:
        parts["The track"] = answer.track_section(summary["track"], images)
    parts["Health and timing"] = sections.health(summary, analysis, images)
    if len(summary["sensors"]) > 1:
        parts["What each sensor adds"] = sections.weights(summary)
    if summary["motion"]:
        parts["In motion"] = sections.motion(summary, images)
    if summary["odometry"]:
        parts["Odometry"] = sections.odometry(summary["odometry"])
    if magnetic := analysis.replay.fusion.magnetometers:
        parts["Magnetometers"] = sections.magnetometers(summary["heading"], magnetic.status())
    if summary["aids"]:
        parts["What corrects the attitude"] = sections.aids(summary["aids"])
    if study := analysis.study:
        parts["At rest"] = sections.rest(summary, study, analysis.apart, images)
        parts["The paper's study"] = folded("Show it", study_html(summary, study, images))
    if summary["taken"]:
        parts["What was read"] = "".join(tag("p", line, "source") for line in summary["taken"])
    return parts


def page(summary: Json, analysis: Analysis, images: Images) -> str:
    count, parts = len(summary["sensors"]), _parts(summary, analysis, images)
    source = f"{summary['input']}: {count} sensor{'s' * (count > 1)}, {summary['duration']:.1f} s."
    body = tag("h1", "IMU array report")
    body += tag("p", source + " Simulated data." * summary["simulated"], "source")
    links = "".join(f'<a href="#part-{i}">{escape(title)}</a>' for i, title in enumerate(parts))
    if truth := summary["truth"]:
        text, level = answer.answer(truth)
        body += tag("p", text, f"verdict {level}") + answer.truth_section(truth, images)
        body += tag("h2", "The sensors")
    text, level = verdict(summary)
    body += tag("p", text, f"verdict {level}") + _cards(summary, analysis.is_rough)
    body += f"{_findings(summary)}{_next_steps(summary)}<nav><b>Contents</b>{links}</nav>\n"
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
