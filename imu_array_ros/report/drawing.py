"""What the figures share. Sensors appear by number, so no name from a file is ever typeset."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from imu_array_ros.core.types import Array

SINGLE, SOME, ARRAY, BOUND = "#d98032", "#58a55c", "#1f5fa8", "#333333"
WHEELS = "#9467bd"
USED, NOTICE, FAULT = "#cfe3cf", "#e8b339", "#c0392b"
WIDTH, MARGINS = 9.0, (1.0, 0.2, 0.55, 0.4)  # inches; left, right, bottom and top
DEGREES = 180 / np.pi
TRIAD_STYLES = (("gyro", "deg/s", DEGREES), ("accelerometer", "m/s²", 1.0))


def grid(
    rows: int, columns: int, height: float, gaps: tuple[float, float] = (0.95, 0.15), **options: Any
) -> tuple[Figure, Any]:
    """`gaps` lie between columns and rows, in inches. An automatic layout would triple the time."""
    figure = Figure(figsize=(WIDTH, height))
    left, right, bottom, top = MARGINS
    across = (WIDTH - left - right + gaps[0]) / columns - gaps[0]
    down = (height - bottom - top + gaps[1]) / rows - gaps[1]
    figure.subplots_adjust(
        *(left / WIDTH, bottom / height, 1 - right / WIDTH, 1 - top / height),
        *(gaps[0] / across, gaps[1] / down),
    )
    axes = figure.subplots(rows, columns, squeeze=False, **options)
    for each in axes.flat:
        each.grid(alpha=0.25)
        each.spines[["top", "right"]].set_visible(False)
    return figure, axes


def legend(axes: Any, **lines: tuple[str, str, str]) -> None:
    handles = [
        Line2D([], [], color=c, linestyle=style, label=text) for text, c, style in lines.values()
    ]
    axes.legend(handles=handles, fontsize=9, frameon=False)


def logarithmic(axes: Any, x: Array, y: Array, **style: Any) -> None:
    axes.loglog(x, np.maximum(y, 1e-12), **style)
