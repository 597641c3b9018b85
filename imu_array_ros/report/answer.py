"""Is the array better than what the robot has? The words for `truth` and `track` of the summary."""

import math
from statistics import median
from typing import Any

from imu_array_ros.report.markup import DEGREES, Images, figure, number, table, tag, terms

Json = dict[str, Any]
NAMES = {"array": "the array", "plain": "the plain method", "wheels": "the wheels alone"}
ALIKE = 1.15
"""Errors within this factor of each other count as the same. One drive shows no more."""
TRUE_SIGMA = 0.3, 2.0
"""One drive is one draw of a drift, so its error over a true sigma may lie anywhere in between."""
MOST_JUMPS = 5


def _measure(truth: Json) -> str:
    """Return the key by which the methods are ranked."""
    return (
        "heading_rms" if truth["methods"]["array"]["position_share"] is None else "position_share"
    )


def _amount(key: str, value: float) -> str:
    return f"{value * DEGREES:.2g}°" if key == "heading_rms" else f"{100 * value:.2g}%"


def _rivals(truth: Json) -> dict[str, float]:
    key, methods = _measure(truth), truth["methods"]
    rivals = {NAMES[name]: own[key] for name, own in methods.items() if own and name != "array"}
    if alone := [own[key] for own in truth["sensors"].values() if own]:
        rivals["a typical sensor alone"] = median(alone)
    return rivals


def answer(truth: Json) -> tuple[str, str]:
    """Return the answer, and its level as in `verdict`.

    The plain method has the mean of all gyros. So the array helps if it matches that, and beats
    whatever a robot has without an array.
    """
    key, rivals = _measure(truth), _rivals(truth)
    own = truth["methods"]["array"][key]
    better = [name for name, error in rivals.items() if error * ALIKE < own]
    beaten = [name for name, error in rivals.items() if own * ALIKE < error]
    alike = [name for name in rivals if name not in better + beaten]
    if better:
        lead, level = (
            f"On this drive the array does not help: {' and '.join(better)} did better.",
            "notice",
        )
    elif beaten:
        lead, level = f"On this drive the array beats {' and '.join(beaten)}", "good"
        lead += f", and is level with {' and '.join(alike)}." if alike else "."
    else:
        lead, level = (
            f"On this drive the array does not help: it is level with {' and '.join(alike)}.",
            "notice",
        )
    what = f"heading error is {_amount(key, own)}"
    if key == "position_share":
        what = f"position error is {_amount(key, own)} of the {truth['way']:.0f} m driven"
    others = ", ".join(f"{name} {_amount(key, error)}" for name, error in rivals.items())
    return f"{lead} Its {what} ({others}).", level


def sigma_text(truth: Json) -> str:
    ratios = {name: ratio for name, ratio in truth["error_over_sigma"].items() if ratio is not None}
    if max(ratios.values()) > TRUE_SIGMA[1]:
        verdict = "too small"
    else:
        verdict = "true" if max(ratios.values()) > TRUE_SIGMA[0] else "wider than this drive needed"
    sizes = " and ".join(f"{ratio:.2g} σ in {name}" for name, ratio in ratios.items())
    return f"The array's σ was {verdict}: from the start, its RMS error is {sizes}."


def found_of_truth(truth: Json) -> list[str]:
    """Say how the truth differs from our track, and what was done about it."""
    found = [
        f"The truth {truth['source']} covers {truth['duration']:.0f} s and {truth['way']:.0f} m, at"
        f" {truth['rate']:.3g} Hz."
    ]
    if truth["has_odd_headings"]:
        found.append("Its orientations do not fit the gyros, so only its positions are used.")
    elif not truth["has_headings"]:
        found.append("It has positions only, so there is no heading error.")
    late, (forward, left) = truth["clock_offset"], truth["lever"]
    found.append(
        f"Its stamps are {abs(late):.2f} s {'late' if late > 0 else 'early'}, which is taken out."
        if late
        else "It is on the IMUs' clock."
    )
    if None not in truth["origin"]:
        found.append(
            "In its frame, our track starts at x {:.1f} m, y {:.1f} m,".format(
                *(round(each, 1) + 0.0 for each in truth["origin"])
            )
            + f" and is turned by {math.degrees(truth['turn']):.0f}°."
        )
    if forward or left:
        found.append(
            f"It follows a point {forward:.2f} m ahead of the odometry's frame, and {left:.2f} m to"
            " the left. The errors are those of that point."
        )
    if truth["mounting"]:
        found.append(
            f"Its x axis is turned by {math.degrees(truth['mounting']):.0f}° on the robot."
        )
    if holes := truth["holes"]:
        found.append(f"It has holes: {len(holes)}, of {sum(holes):.0f} s in all.")
    if jumps := truth["jumps"]:
        times = ", ".join(f"{time:.1f}" for time in jumps[:MOST_JUMPS])
        more = f", and {len(jumps) - MOST_JUMPS} more times" * (len(jumps) > MOST_JUMPS)
        outcome = (
            "That brings it back to our track, so it is left so."
            if truth["keeps_jumps"]
            else "The jumps are taken out."
        )
        found.append(f"It jumps at {times} s{more}. {outcome}")
    return found


def errors_table(truth: Json) -> list[list[str]]:
    """Return a row for each method, below a head."""
    methods = {NAMES[name]: own for name, own in truth["methods"].items()}
    array = {NAMES["array"]: methods.pop(NAMES["array"])}
    rows = [["RMS error", "position, m", "% of the way", "heading, deg"]]
    for name, own in (
        array | {f"{n} alone": s for n, s in truth["sensors"].items()} | methods
    ).items():
        scales = {"position_rms": 1.0, "position_share": 100.0, "heading_rms": DEGREES}
        cells = [
            number(own[key], scale, "-") if own else "no track" for key, scale in scales.items()
        ]
        rows.append([name, *cells])
    return rows


def track_text(track: Json) -> str:
    return (
        f"With the odometry, the robot drives {track['way']:.0f} m, and ends"
        f" {number(track['from_start'])} m from its start, with a σ of"
        f" {number(track['position_sigma'])} m."
        f" On such a drive, expect the heading to drift by {track['heading_drift'] * DEGREES:.2g}°"
        " a minute (σ)."
    )


def truth_section(truth: Json, images: Images) -> str:
    head, *rows = errors_table(truth)
    html = ""
    if "tracks" in images:
        html += figure(images["tracks"], "Each track after its best turn and shift onto the truth.")
    html += table("Measured, after the best turn and shift of each whole track.", head, rows)
    html += terms(
        ("The plain method", "is the wheels' speed along the mean heading of the gyros"),
        ("A sensor alone", "runs through the same filter as the array, with the same wheels"),
        ("The wheels alone", "use their own rate of turn"),
    )
    html += tag("p", sigma_text(truth))
    html += figure(
        images["errors"],
        "The errors over time, with each track joined to the truth at its start. The band is the"
        " array's σ, with the truth's own scatter.",
    )
    return (
        html + tag("h3", "What was found of the truth") + tag("p", " ".join(found_of_truth(truth)))
    )


def track_section(track: Json, images: Images) -> str:
    caption = "The track of imu_array/odom. The circles show its σ."
    return tag("p", track_text(track)) + figure(images["tracks"], caption)
