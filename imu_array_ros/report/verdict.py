"""The report's conclusions as sentences. The page and the terminal both show these."""

from enum import Enum, auto

import numpy as np

from imu_array_ros.core import frame_pitch
from imu_array_ros.core.fusion.health.findings import INFORMATION
from imu_array_ros.report.answer import track_text
from imu_array_ros.report.summary import Json

FACTS = ("upside_down", "carries_array", "adds_nothing", "accel_in_g", "gyro_in_degrees")
HARMLESS = (*INFORMATION, "outliers", "gyro_outlier", "accelerometer_outlier", frame_pitch.CODE)
WHILE_LEARNING = (
    *("compass_iron", "compass_axes", "compass_rough", "no_field"),
    *("unknown_bias", "steady_rate", "odometry_backwards", "fix_heading"),
)
"""Warnings that a filter gives until it has learnt something. They matter if they last."""
NEAR_THEORY = 0.05
"""A noise ratio within this share of 1/sqrt(K) needs no explanation."""


class Kind(Enum):
    ACTION = auto()
    """The user should do something."""
    FACT = auto()
    """The array works, and the user should know this about it."""
    REMARK = auto()


def kind_of(finding: Json, summary: Json) -> Kind:
    code = finding["code"]
    if code in ("mounting", "gravity_sign"):
        own = (f["code"] for f in summary["findings"] if f["sensor"] == finding["sensor"])
        return Kind.REMARK if "mounting_learnt" in own else Kind.ACTION
    if finding["fault"]:
        return Kind.ACTION
    if code in FACTS:
        return Kind.FACT
    has_passed = code in WHILE_LEARNING and code not in summary["last_warnings"]
    is_few_rows = code.startswith("rows_") and " and more " not in finding["message"]
    return Kind.REMARK if has_passed or is_few_rows or code in HARMLESS else Kind.ACTION


def findings_of(summary: Json, kind: Kind) -> list[Json]:
    return [finding for finding in summary["findings"] if kind_of(finding, summary) is kind]


def verdict(summary: Json) -> tuple[str, str]:
    """Return the verdict, and its level: "fault", "notice" or "good"."""
    wanting, count = findings_of(summary, Kind.ACTION), len(summary["sensors"])
    faulty = {f["sensor"] for f in wanting if f["fault"]}
    if None in faulty:
        return "The array gave no output for a time.", "fault"
    if imus := faulty & set(summary["sensors"]):
        verb = "were" if len(imus) > 1 else "was"
        text = f"{len(imus)} of {count} sensors {verb} left out for some or all of the time"
        return f"{text}, because of a fault or a set-up mistake.", "fault"
    if any(f["code"] != "note" for f in wanting):
        return "The array works, but something needs attention.", "notice"
    if count == 1:
        return "The array is good: it has one sensor, with no fault.", "good"
    return f"The array is good: all {count} sensors are healthy and agree.", "good"


def noise_ratios(summary: Json) -> tuple[str, str] | None:
    """Return the gyro's and the accelerometer's ratio as text, if the recording shows them."""
    ratios = summary["noise_ratio"]
    if not all(ratios.values()) or ratios["ideal"] == 1:
        return None
    return f"{ratios['gyro']:.3f}", f"{ratios['accel']:.3f}"


def _wander_counts(fused: Json) -> bool:
    """Tell whether means over a second or more scatter nearly as much as single samples."""
    taus, deviations = (np.array(fused["allan"][key]) for key in ("tau", "deviation"))
    slow = deviations[taus >= 1.0].max(axis=0, initial=0.0)
    return bool((slow > deviations[0] / 2).any())


def _noise(summary: Json) -> str:
    shown, ratios = noise_ratios(summary), summary["noise_ratio"]
    if shown is None:
        return ""
    ideal, both = ratios["ideal"], (ratios["gyro"], ratios["accel"])
    text = (
        f"At rest, the array's noise is {shown[0]} of one sensor's for the gyro, and {shown[1]} for"
        f" the accelerometer. Theory gives {ideal:.3f} for {round(ideal**-2)} equal sensors."
    )
    is_lower, is_higher = (
        min(both) < ideal * (1 - NEAR_THEORY),
        max(both) > ideal * (1 + NEAR_THEORY),
    )
    if (is_lower or is_higher) and _wander_counts(summary["fused"]):
        return (
            f"{text} In this rest, slow changes are a large part of the noise, and they need not"
            " follow that theory. The Allan deviation shows the fast and the slow part apart."
        )
    if is_lower:
        text += (
            " A lower ratio is possible because quieter sensors get more weight, and because"
            " interpolation between unequal stamps smooths the samples."
        )
    if is_higher:
        text += " A higher ratio usually comes from noise or vibration that the sensors share."
    return text


def conclusions(summary: Json) -> list[str]:
    """Say what the array gains, and what the other inputs have shown."""
    of_aids = [summary[key]["text"] for key in ("odometry", "map", "heading") if summary[key]]
    of_track = summary["track"] and track_text(summary["track"])
    return [text for text in (_noise(summary), of_track, *of_aids) if text]
