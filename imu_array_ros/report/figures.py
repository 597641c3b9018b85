"""The report's figures. Sensors appear by their number, so no name from a file is ever typeset."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from scipy.stats import gaussian_kde

from imu_array_ros.core.statistics import rms
from imu_array_ros.core.study import Averaging, States, Study
from imu_array_ros.core.types import SECOND, TRIADS, Array
from imu_array_ros.report.analysis import Analysis

SINGLE, SOME, ARRAY, BOUND = "#d98032", "#58a55c", "#1f5fa8", "#333333"
USED, NOTICE, FAULT = "#cfe3cf", "#e8b339", "#c0392b"
DEGREES = 180 / np.pi
TRIAD_STYLES = (("gyro", "deg/s", DEGREES), ("accelerometer", "m/s²", 1.0))
STATE_STYLES = (("position", "m", 1.0), ("velocity", "m/s", 1.0), ("attitude", "deg", DEGREES))
SHOWN_SAMPLES = 3000


def _grid(rows: int, columns: int, height: float, **options: Any) -> tuple[Figure, Any]:
    figure = Figure(figsize=(9, height), constrained_layout=True)
    axes = figure.subplots(rows, columns, squeeze=False, **options)
    for each in axes.flat:
        each.grid(alpha=0.25)
        each.spines[["top", "right"]].set_visible(False)
    return figure, axes


def _legend(axes: Any, **lines: tuple[str, str, str]) -> None:
    handles = [
        Line2D([], [], color=c, linestyle=style, label=text) for text, c, style in lines.values()
    ]
    axes.legend(handles=handles, fontsize=9, frameon=False)


def signals(study: Study, bias_free: bool) -> Figure:
    figure, axes = _grid(6, 2, 8.5, sharey="row", gridspec_kw={"width_ratios": [4, 1]})
    subsets = study.subsets(SHOWN_SAMPLES)
    stamps = study.fused_samples.stamps[:SHOWN_SAMPLES]
    colours = [SINGLE, SOME][: len(subsets) - 1] + [ARRAY]
    for (count, values), colour in zip(subsets.items(), colours, strict=True):
        for axis, (trace, side) in enumerate(axes):
            name, unit, scale = TRIAD_STYLES[axis // 3]
            series = (values[:, axis] - values[:, axis].mean() * bias_free) * scale
            trace.plot((stamps - stamps[0]) / SECOND, series, colour, lw=0.5, label=f"K = {count}")
            trace.set_ylabel(f"{name[:5].strip()} {'xyz'[axis % 3]}\n{unit}")
            if series.std() > 1e-9:
                levels = series.mean() + np.linspace(-4, 4, 80) * series.std()
                side.fill_betweenx(levels, gaussian_kde(series)(levels), color=colour, alpha=0.6)
            side.set_xticks([])
    handles = [Patch(color=c, label=f"K = {k}") for k, c in zip(subsets, colours, strict=True)]
    axes[0, 0].legend(
        handles=handles, ncol=3, frameon=False, loc="lower left", bbox_to_anchor=(0, 1)
    )
    axes[-1, 0].set_xlabel("time, s")
    axes[-1, 1].set_xlabel("density")
    return figure


def _logarithmic(axes: Any, x: Array, y: Array, **style: Any) -> None:
    axes.loglog(x, np.maximum(y, 1e-12), **style)


def averaging(study: Study, curves: Averaging) -> Figure:
    figure, (axes,) = _grid(1, 2, 3.8)
    for each, triad, (name, unit, scale) in zip(axes, TRIADS, TRIAD_STYLES, strict=True):
        single, fused = (rms(c[:, triad], axis=1) * scale for c in (curves.single, curves.fused))
        bound = single[0] / np.sqrt(curves.sizes)
        for measured, least, colour in (
            (single, bound, SINGLE),
            (fused, bound / np.sqrt(len(study.sensors)), ARRAY),
        ):
            _logarithmic(each, curves.seconds, measured, color=colour, marker="o", ms=3)
            _logarithmic(each, curves.seconds, least, color=BOUND, ls="--", lw=0.8)
        each.set(title=name, xlabel="averaging time, s", ylabel=f"σ of the mean, {unit}")
    _legend(
        axes[0],
        one=("one sensor", SINGLE, "-"),
        all=(f"array of {len(study.sensors)}", ARRAY, "-"),
        bound=("Cramér-Rao bound", BOUND, "--"),
    )
    return figure


def allan(study: Study) -> Figure:
    figure, (axes,) = _grid(1, 2, 3.8)
    for i, (each, (name, unit, scale)) in enumerate(zip(axes, TRIAD_STYLES, strict=True)):
        for stream in [*study.sensors.values(), study.fused]:
            style = (
                {"color": ARRAY, "lw": 2} if stream is study.fused else {"color": SINGLE, "lw": 0.7}
            )
            deviation = rms(stream.allan.deviations[:, TRIADS[i]], axis=1) * scale
            _logarithmic(each, stream.allan.taus, deviation, **style)
        taus = study.fused.allan.taus
        white = study.fused.fits[i].density / np.sqrt(taus) * scale
        _logarithmic(each, taus, white, color=BOUND, ls="--", lw=0.8)
        each.set(title=name, xlabel="averaging time, s", ylabel=f"Allan deviation, {unit}")
    _legend(
        axes[0],
        one=("each sensor", SINGLE, "-"),
        all=("virtual IMU", ARRAY, "-"),
        fit=("fitted white noise", BOUND, "--"),
    )
    return figure


def states(result: States, with_mean: bool, with_sigma: bool) -> Figure:
    """Draw the nine errors; the single sensor is the RMS over all of them."""
    figure, axes = _grid(3, 3, 6.5, sharex=True)
    for index, each in enumerate(axes.flat):
        name, unit, scale = STATE_STYLES[index // 3]
        means, sigmas = (values[:, :, index] * scale for values in (result.means, result.sigmas))
        for rows, colour in ((slice(0, -1), SINGLE), (slice(-1, None), ARRAY)):
            mean, sigma = rms(means[rows], axis=0), rms(sigmas[rows], axis=0)
            each.plot(result.times, mean if with_mean else sigma, colour)
            if with_mean and with_sigma:
                low, high = mean - 100 * sigma, mean + 100 * sigma
                each.fill_between(result.times, low, high, color=colour, alpha=0.25, lw=0)
        each.set_title(f"{name} {('east', 'north', 'up')[index % 3]}, {unit}", fontsize=10)
        each.ticklabel_format(axis="y", scilimits=(-3, 6))
        each.set_xlabel("time, s" if index > 5 else "")
    _legend(axes[0, 0], one=("one sensor", SINGLE, "-"), all=("array", ARRAY, "-"))
    return figure


def ellipsoids(result: States) -> Figure:
    figure = Figure(figsize=(9, 4))
    solid, plan = figure.add_subplot(1, 2, 1, projection="3d"), figure.add_subplot(1, 2, 2)
    around, up = np.meshgrid(np.linspace(0, 2 * np.pi, 41), np.linspace(0, np.pi, 11))
    sphere = np.array([np.cos(around) * np.sin(up), np.sin(around) * np.sin(up), np.cos(up)])
    for radii, colour in (
        (rms(result.sigmas[:-1, -1, :3], axis=0), SINGLE),
        (result.sigmas[-1, -1, :3], ARRAY),
    ):
        surface = sphere * np.maximum(radii, 1e-9)[:, None, None]
        solid.plot_wireframe(*surface, color=colour, lw=0.5)
        plan.plot(surface[0, 5], surface[1, 5], colour)
    solid.set(xlabel="east, m", ylabel="north, m", zlabel="up, m")
    solid.locator_params(nbins=4)
    plan.set(xlabel="east, m", ylabel="north, m", title="from above", aspect="equal")
    plan.grid(alpha=0.25)
    _legend(solid, one=("one sensor", SINGLE, "-"), all=("array", ARRAY, "-"))
    figure.subplots_adjust(left=0.0, right=0.98, bottom=0.13, top=0.92, wspace=0.35)
    return figure


def stationarity(study: Study) -> Figure:
    figure, (axes,) = _grid(1, 2, 3.2)
    labels = ("mean, in σ of white noise", "σ over the whole rest's")
    for each, values, label in zip(axes, study.stationarity(), labels, strict=True):
        times = (np.arange(len(values)) + 0.5) * study.seconds / len(values)
        for triad, colour in zip(TRIADS, (ARRAY, SOME), strict=True):
            each.plot(times, values[:, triad], colour, marker="o", ms=3, lw=0.8)
        each.set(xlabel="time in the rest, s", ylabel=label)
    axes[0].axhspan(-2, 2, color=BOUND, alpha=0.1, lw=0)
    _legend(axes[1], gyro=("gyro axes", ARRAY, "-"), accel=("accelerometer axes", SOME, "-"))
    return figure


def correlation(matrices: Array, numbers: list[int]) -> Figure:
    figure, (axes,) = _grid(1, 2, 4)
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
    names, fusion = analysis.recording.names, analysis.fusion
    figure, ((axes,),) = _grid(1, 1, 1.5 + min(0.25 * len(names), 8))
    length = max((fusion.last_stamp - fusion.first_stamp) / SECOND, analysis.seconds, 0.1)
    spans: dict[tuple[str | None, str], list[list[float]]] = {}
    colours: dict[tuple[str | None, str], str] = {}
    for event in fusion.events:
        key = event.finding.sensor, event.finding.code
        time = max(event.start - fusion.first_stamp, 0) / SECOND
        if event.began:
            spans.setdefault(key, []).append([time, length])
            colours[key] = FAULT if event.finding.fault or colours.get(key) == FAULT else NOTICE
        elif key in spans:
            spans[key][-1][1] = time
    for row, name in enumerate(names, 1):
        axes.broken_barh([(0, length)], (row - 0.4, 0.8), color=USED)
        for key in (key for key in spans if key[0] == name):
            bars = [(start, max(end - start, length / 300)) for start, end in spans[key]]
            axes.broken_barh(
                bars, (row - 0.4, 0.8), color=colours[key], zorder=2 + (colours[key] == FAULT)
            )
    axes.set(xlabel="time, s", ylabel="sensor", xlim=(0, length), ylim=(len(names) + 0.6, 0.4))
    axes.yaxis.set_major_locator(MaxNLocator(16, integer=True, min_n_ticks=1))
    axes.grid(False)
    meanings = {"in use": USED, "in use, with a finding": NOTICE, "left out": FAULT}
    handles = [Patch(color=colour, label=text) for text, colour in meanings.items()]
    axes.legend(handles=handles, ncol=3, frameon=False, loc="lower left", bbox_to_anchor=(0, 1))
    return figure


def draw(
    analysis: Analysis, curves: Averaging | None, result: States | None
) -> Iterator[tuple[str, Figure]]:
    """Yield every figure that the data allows, with its file's stem."""
    yield "health", health(analysis)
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
    yield "allan", allan(study)
    if len(study.sensors) > 1:
        numbers = [analysis.recording.names.index(name) + 1 for name in study.sensors]
        yield "correlation", correlation(study.correlation(), numbers)
