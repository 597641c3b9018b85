"""The report's figures on health, motion and noise."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from imu_array_ros.core.fusion.health.findings import INFORMATION
from imu_array_ros.core.rotations import mat_from_rpy
from imu_array_ros.core.statistics import rms
from imu_array_ros.core.study import Averaging, States, Study
from imu_array_ros.core.types import TRIADS, Array
from imu_array_ros.report.analysis import Analysis
from imu_array_ros.report.drawing import (
    ARRAY,
    BOUND,
    DEGREES,
    FAULT,
    NOTICE,
    SINGLE,
    SOME,
    TRIAD_STYLES,
    USED,
    grid,
    legend,
    logarithmic,
)
from imu_array_ros.report.paper_figures import averaging, ellipsoids, signals, states, stationarity
from imu_array_ros.report.summary import DRIFT_TIMES, Json, drift_after
from imu_array_ros.report.track_figures import draw_tracks, over_fixes

VIEW = np.array([[-0.6, 0.9, 0.0], [-0.45, -0.25, 1.0]])
"""From the array's axes to the page: x towards the viewer, z up."""
MOST_DRAWN_GAPS = 5000
LONGEST_LINE = 5.0
"""s. The attitude's curves are not drawn across a longer pause."""
MOST_FIGURES = 17
AXIS_COLOURS = ("#c0392b", "#2e8b3d", "#1f5fa8")


def allan(study: Study) -> Figure:
    figure, (axes,) = grid(1, 2, 3.8)
    for i, (each, (name, unit, scale)) in enumerate(zip(axes, TRIAD_STYLES, strict=True)):
        for stream in [*study.sensors.values(), study.fused]:
            style = (
                {"color": ARRAY, "lw": 2} if stream is study.fused else {"color": SINGLE, "lw": 0.7}
            )
            deviation = rms(stream.allan.deviations[:, TRIADS[i]], axis=1) * scale
            logarithmic(each, stream.allan.taus, deviation, **style)
        taus = study.fused.allan.taus
        white = study.fused.fits[i].density / np.sqrt(taus) * scale
        logarithmic(each, taus, white, color=BOUND, ls="--", lw=0.8)
        each.set(title=name, xlabel="averaging time, s", ylabel=f"Allan deviation, {unit}")
    legend(
        axes[0],
        one=("each sensor", SINGLE, "-"),
        all=("virtual IMU", ARRAY, "-"),
        fit=("fitted white noise", BOUND, "--"),
    )
    return figure


def correlation(matrices: Array, numbers: list[int]) -> Figure:
    figure, (axes,) = grid(1, 2, 4, (0.5, 0.0))
    apart = np.ma.masked_array(matrices, np.broadcast_to(np.eye(len(numbers)), matrices.shape))
    most, step = max(0.1, float(np.abs(apart).max())), len(numbers) // 12 + 1
    for each, matrix, (name, _, _) in zip(axes, apart, TRIAD_STYLES, strict=True):
        image = each.imshow(matrix, cmap="RdBu_r", vmin=-most, vmax=most)
        each.set(title=name, xlabel="sensor")
        each.set_xticks(range(0, len(numbers), step), numbers[::step])
        each.set_yticks(range(0, len(numbers), step), numbers[::step])
        each.grid(False)
    figure.colorbar(image, ax=list(axes), label="correlation", shrink=0.85)
    return figure


def health(analysis: Analysis) -> Figure:
    names, length = analysis.recording.names, analysis.length
    figure, ((axes,),) = grid(1, 1, 1.1 + min(0.2 * len(names), 8))
    bars: dict[tuple[str | None, str], list[tuple[float, float]]] = {}
    for finding, start, end in analysis.spans():
        is_out = finding.fault or finding.code == "disabled"
        if is_out or finding.code not in INFORMATION:
            bar = start, max(end - start, length / 300)
            bars.setdefault((finding.sensor, FAULT if is_out else NOTICE), []).append(bar)
    for row, name in enumerate(names, 1):
        axes.broken_barh([(0, length)], (row - 0.4, 0.8), color=USED)
        for colour in (NOTICE, FAULT):
            axes.broken_barh(bars.get((name, colour), []), (row - 0.4, 0.8), color=colour)
        found = analysis.overview.gaps(name)[:MOST_DRAWN_GAPS]
        gaps = [(start, max(size, length / 500)) for start, size in found]
        axes.broken_barh(gaps, (row - 0.4, 0.8), color=BOUND, zorder=4, lw=0)
    axes.set(xlabel="time, s", ylabel="sensor", xlim=(0, length), ylim=(len(names) + 0.6, 0.4))
    axes.yaxis.set_major_locator(MaxNLocator(16, integer=True, min_n_ticks=1))
    axes.grid(False)
    meanings = {
        "in use": USED,
        "in use, with a finding": NOTICE,
        "left out": FAULT,
        "gap": BOUND,
    }
    handles = [Patch(color=colour, label=text) for text, colour in meanings.items()]
    axes.legend(handles=handles, ncol=4, frameon=False, loc="lower left", bbox_to_anchor=(0, 1))
    return figure


def mounting(learnt: list[Json]) -> Figure:
    columns = min(len(learnt), 8)
    rows = -(-len(learnt) // columns)
    figure, axes = grid(rows, max(columns, 5), 0.7 + rows * (0.3 + 7 / max(columns, 5)), (0.1, 0.3))
    for each in axes.flat:
        each.set(xlim=(-1.4, 1.4), ylim=(-1.4, 1.4), aspect="equal")
        each.axis("off")
    for number, (each, own) in enumerate(zip(axes.flat, learnt, strict=False), 1):
        each.set_title(f"sensor {number}", fontsize=10)
        for tip in VIEW.T:
            each.plot([0, 1.1 * tip[0]], [0, 1.1 * tip[1]], color="#c5cad1", lw=4, zorder=0)
        if own["rotation_rpy"] is None:
            each.text(0, -1.1, "not known", ha="center")
            continue
        tips = (VIEW @ mat_from_rpy(own["rotation_rpy"][0])).T
        for name, tip, colour in zip("xyz", tips, AXIS_COLOURS, strict=True):
            each.annotate(
                "", tip, (0, 0), arrowprops={"arrowstyle": "-|>", "color": colour, "shrinkA": 0}
            )
            each.text(
                *(tip + 0.22 * tip / np.hypot(*tip + 1e-9)),
                name,
                color=colour,
                ha="center",
                va="center",
            )
    return figure


def attitude(analysis: Analysis) -> Figure:
    figure, axes = grid(4, 1, 5.0, sharex=True)
    table, sigmas = np.array(analysis.track.rows), axes[3, 0]
    times, turns = table[:, 0], np.exp(1j * table[:, 1:4])
    middle = turns.mean(axis=0)  # so that an array upside down does not flip between -180 and 180
    angles = (np.angle(turns * middle.conj()) + np.angle(middle)) * DEGREES
    times[1:][np.abs(np.diff(times)) > LONGEST_LINE] = np.nan
    for (each,), name, series in zip(axes, ("roll", "pitch", "heading"), angles.T, strict=False):
        each.plot(times, series, ARRAY, lw=0.9)
        each.set_ylabel(f"{name}, deg")
    for i, (name, colour) in enumerate((("tilt", SINGLE), ("heading", SOME))):
        sigmas.semilogy(times, np.clip(table[:, 4 + i] * DEGREES, 0.1, 180), colour, label=name)
    sigmas.set(ylabel="σ, deg", xlabel="time, s")
    sigmas.set_ylim(0.08, max(sigmas.get_ylim()[1], 1.5))
    sigmas.yaxis.set_major_formatter("{x:g}")
    sigmas.minorticks_off()
    sigmas.legend(frameon=False, fontsize=9, ncol=2)
    return figure


def drift(analysis: Analysis) -> Figure:
    figure, ((axes,),) = grid(1, 1, 2.4)
    times = np.linspace(0.0, DRIFT_TIMES[-1], 13)[1:]
    errors = [drift_after(analysis, time)["position"] for time in times]
    axes.plot([0, *times], [0, *errors], ARRAY)
    for time, error in zip(times, errors, strict=True):
        if time in DRIFT_TIMES:
            axes.plot(time, error, "o", color=ARRAY)
            axes.annotate(
                f"{error:.2g} m" if error < 100 else f"{error:.0f} m",
                (time, error),
                (-6, 4),
                textcoords="offset points",
                ha="right",
            )
    axes.set(xlabel="time since the alignment, s", ylabel="position σ, m")
    axes.margins(y=0.15)
    return figure


def draw(
    analysis: Analysis, summary: Json, curves: Averaging | None, result: States | None
) -> Iterator[tuple[str, Figure]]:
    """Yield every figure that the data allows, with its file's stem."""
    yield from draw_tracks(analysis.tracks)
    if on_map := analysis.on_map.result:
        yield "map", over_fixes(on_map[0].track, on_map[1])
    yield "health", health(analysis)
    if summary["motion"] and len(summary["sensors"]) > 1:
        yield "mounting", mounting(list(summary["motion"]["sensors"].values()))
    if summary["motion"] and analysis.track.rows:
        yield "attitude", attitude(analysis)
    study = analysis.study
    if study is None or curves is None or result is None:
        return
    yield "signals_raw", signals(study, bias_free=False)
    yield "signals_bias_free", signals(study, bias_free=True)
    yield "averaging", averaging(study, curves)
    yield "state_errors", states(result, True, False)
    yield "state_uncertainties", states(result, False, True)
    yield "state_combined", states(result, True, True)
    yield "ellipsoids", ellipsoids(result)
    yield "stationarity", stationarity(study)
    yield "drift", drift(analysis)
    yield "allan", allan(study)
    if len(study.sensors) > 1:
        numbers = [analysis.recording.names.index(name) + 1 for name in study.sensors]
        yield "correlation", correlation(study.correlation(), numbers)
