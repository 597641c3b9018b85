"""The figures of the paper's study."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from imu_array_ros.core.statistics import rms
from imu_array_ros.core.study import Averaging, States, Study
from imu_array_ros.core.types import SECOND, TRIADS, Array
from imu_array_ros.report.drawing import (
    ARRAY,
    BOUND,
    DEGREES,
    SINGLE,
    SOME,
    TRIAD_STYLES,
    grid,
    legend,
    logarithmic,
)

STATE_STYLES = (("position", "m", 1.0), ("velocity", "m/s", 1.0), ("attitude", "deg", DEGREES))
SHOWN_SAMPLES = 3000


def _density(series: Array, levels: Array) -> Array:
    """Return a Gaussian kernel density by Scott's rule. scipy.stats takes a second to import."""
    width = series.std() * len(series) ** -0.2
    kernels = np.exp(-0.5 * ((levels[:, None] - series) / width) ** 2)
    return np.asarray(kernels.mean(axis=1) / (width * np.sqrt(2 * np.pi)))


def signals(study: Study, bias_free: bool) -> Figure:
    figure, axes = grid(6, 2, 8.5, (0.1, 0.35), sharey="row", gridspec_kw={"width_ratios": [4, 1]})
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
                side.fill_betweenx(levels, _density(series, levels), color=colour, alpha=0.6)
            side.set_xticks([])
    handles = [Patch(color=c, label=f"K = {k}") for k, c in zip(subsets, colours, strict=True)]
    axes[0, 0].legend(
        handles=handles, ncol=3, frameon=False, loc="lower left", bbox_to_anchor=(0, 1)
    )
    axes[-1, 0].set_xlabel("time, s")
    axes[-1, 1].set_xlabel("density")
    return figure


def averaging(study: Study, curves: Averaging) -> Figure:
    figure, (axes,) = grid(1, 2, 3.8)
    for each, triad, (name, unit, scale) in zip(axes, TRIADS, TRIAD_STYLES, strict=True):
        single, fused = (rms(c[:, triad], axis=1) * scale for c in (curves.single, curves.fused))
        bound = single[0] / np.sqrt(curves.sizes)
        for measured, least, colour in (
            (single, bound, SINGLE),
            (fused, bound / np.sqrt(len(study.sensors)), ARRAY),
        ):
            logarithmic(each, curves.seconds, measured, color=colour, marker="o", ms=3)
            logarithmic(each, curves.seconds, least, color=BOUND, ls="--", lw=0.8)
        each.set(title=name, xlabel="averaging time, s", ylabel=f"σ of the mean, {unit}")
    legend(
        axes[0],
        one=("one sensor", SINGLE, "-"),
        all=(f"array of {len(study.sensors)}", ARRAY, "-"),
        bound=("Cramér-Rao bound", BOUND, "--"),
    )
    return figure


def states(result: States, with_mean: bool, with_sigma: bool) -> Figure:
    """Draw the nine errors; the single sensor is the RMS over all of them."""
    figure, axes = grid(3, 3, 6.5, (0.7, 0.45), sharex=True)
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
    legend(axes[0, 0], one=("one sensor", SINGLE, "-"), all=("array", ARRAY, "-"))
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
    legend(solid, one=("one sensor", SINGLE, "-"), all=("array", ARRAY, "-"))
    figure.subplots_adjust(left=0.0, right=0.98, bottom=0.13, top=0.92, wspace=0.35)
    return figure


def stationarity(study: Study) -> Figure:
    figure, (axes,) = grid(1, 2, 3.2)
    labels = ("mean, in σ of white noise", "σ over the whole rest's")
    for each, values, label in zip(axes, study.stationarity(), labels, strict=True):
        times = (np.arange(len(values)) + 0.5) * study.seconds / len(values)
        for triad, colour in zip(TRIADS, (ARRAY, SOME), strict=True):
            each.plot(times, values[:, triad], colour, marker="o", ms=3, lw=0.8)
        each.set(xlabel="time in the rest, s", ylabel=label)
    axes[0].axhspan(-2, 2, color=BOUND, alpha=0.1, lw=0)
    legend(axes[1], gyro=("gyro axes", ARRAY, "-"), accel=("accelerometer axes", SOME, "-"))
    return figure
