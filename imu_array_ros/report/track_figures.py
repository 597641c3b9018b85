"""The tracks on one another, and their errors over time."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from imu_array_ros.core.truth.scores import best_placed
from imu_array_ros.core.truth.track import Track
from imu_array_ros.core.types import SECOND
from imu_array_ros.report.answer import NAMES
from imu_array_ros.report.drawing import ARRAY, BOUND, DEGREES, SINGLE, SOME, WHEELS, grid
from imu_array_ros.report.tracks import Tracks

STYLES = {"wheels": (WHEELS, 1.2), "plain": (SOME, 1.2), "array": (ARRAY, 2.0)}
CIRCLES = 8
SHOWN = 2.5
"""An axis of errors ends at this many times the largest of the array's and its sigma, or of a
typical other method's. One track that runs away must not flatten the rest."""


def _styled(tracks: Tracks) -> Iterator[tuple[Track, dict[str, Any]]]:
    """Yield each track with its line, the array's last."""
    for k, track in enumerate(filter(None, tracks.alone.values())):
        yield (
            track,
            {"color": SINGLE, "linewidth": 0.7, "label": None if k else "each sensor alone"},
        )
    for name, (colour, width) in STYLES.items():
        if name in tracks.methods:
            yield tracks.methods[name], {"color": colour, "linewidth": width, "label": NAMES[name]}


def _ground(start: complex, labels: tuple[str, str] = ("x, m", "y, m")) -> tuple[Figure, Any]:
    figure, ((axes,),) = grid(1, 1, 4.6)
    axes.plot(start.real, start.imag, "o", color=BOUND, zorder=5)
    axes.annotate("start", (start.real, start.imag), (6, 6), textcoords="offset points")
    axes.set(xlabel=labels[0], ylabel=labels[1])
    axes.set_aspect("equal", "datalim")
    return figure, axes


def _legend(axes: Any) -> None:
    axes.legend(frameon=False, fontsize=9, ncol=5, loc="lower left", bbox_to_anchor=(0, 1))


def beside_truth(tracks: Tracks, truth: Track) -> Figure:
    figure, axes = _ground(truth.places[0])
    for track, style in _styled(tracks):
        if track.covers(truth.stamps).sum() > 1:
            places = best_placed(tracks.at_truths_point(track), truth).track.places
            axes.plot(places.real, places.imag, **style)
    places = truth.places
    axes.plot(
        places.real, places.imag, color=BOUND, linewidth=0.9, linestyle="--", label="the truth"
    )
    _legend(axes)
    return figure


def errors(tracks: Tracks, truth: Track, first_stamp: int) -> Figure:
    shown = [tracks.methods["array"].has_places, truth.has_headings]
    figure, panels = grid(sum(shown), 1, 1.0 + 1.8 * sum(shown), sharex=True)
    placed = [
        (tracks.from_start(track), style)
        for track, style in _styled(tracks)
        if track.covers(truth.stamps).sum() > 1
    ]
    stamps = placed[-1][0].track.stamps
    for axes, is_heading in zip(panels[:, 0], np.flatnonzero(shown), strict=True):
        sigmas, largest = tracks.sigmas_at(stamps)[is_heading] * (DEGREES if is_heading else 1), []
        for each, style in placed:
            values = each.heading_errors * DEGREES if is_heading else each.misses
            axes.plot((each.track.stamps - first_stamp) / SECOND, values, **style)
            largest.append(np.quantile(np.abs(values), 0.98))
        times, low = (stamps - first_stamp) / SECOND, -sigmas * is_heading
        axes.fill_between(times, low, sigmas, color=ARRAY, alpha=0.15, linewidth=0, label="σ")
        top = min(SHOWN * max(np.median(largest), largest[-1]), max(largest))
        top = 1.15 * max(top, sigmas.max())
        axes.set(
            ylabel=("position error, m", "heading error, deg")[is_heading],
            ylim=(-top * is_heading, top),
        )
    panels[-1, 0].set(xlabel="time, s")
    _legend(panels[0, 0])
    return figure


def alone(track: Track, sigmas: Any) -> Figure:
    figure, axes = _ground(track.places[0])
    axes.plot(track.places.real, track.places.imag, color=ARRAY, linewidth=2.0)
    way = np.cumsum(np.abs(np.diff(track.places)))
    for k in np.searchsorted(way, np.linspace(0, way[-1], CIRCLES + 1)[1:]).tolist():
        centre = track.places[k].real, track.places[k].imag
        axes.add_patch(Circle(centre, sigmas[k], color=ARRAY, alpha=0.15, linewidth=0))
    return figure


def over_fixes(track: Track, fixes: Track) -> Figure:
    figure, axes = _ground(track.places[0], ("east, m", "north, m"))
    places = fixes.places
    axes.plot(places.real, places.imag, ".", color=SOME, markersize=5, label="the fixes")
    axes.plot(track.places.real, track.places.imag, color=ARRAY, linewidth=1.2, label="the array")
    _legend(axes)
    return figure


def draw_tracks(tracks: Tracks) -> Iterator[tuple[str, Figure]]:
    array = tracks.array
    if array and tracks.match:
        if array.track.has_places:
            yield "tracks", beside_truth(tracks, tracks.match.truth)
        yield "errors", errors(tracks, tracks.match.truth, array.replay.first_stamp)
    elif array:
        yield "tracks", alone(array.track, array.position_sigmas)
