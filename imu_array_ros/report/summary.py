"""summary.json, format version 1. The page and the other outputs are made from it."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from imu_array_ros import __version__
from imu_array_ros.core.calibration.record import SlowErrors
from imu_array_ros.core.navigation.alignment import align
from imu_array_ros.core.navigation.prediction import drift
from imu_array_ros.core.presets import SensorSpec
from imu_array_ros.core.rotations import tilt
from imu_array_ros.core.statistics import noise_ratio, rms
from imu_array_ros.core.study import HORIZON, Averaging, States, StreamAtRest, Study
from imu_array_ros.core.types import SECOND, TRIAD_NAMES, TRIADS, Finding
from imu_array_ros.report.aids import odometry_text
from imu_array_ros.report.analysis import Analysis
from imu_array_ros.report.attitude_track import HEADING_STATE
from imu_array_ros.report.steps import NextStep

FORMAT_VERSION = 1
TRIAD_KEYS = ("gyro", "accel")
DRIFT_TIMES = (10.0, 30.0, 60.0)
CORRELATED, WEAK = 0.1, 2.0
Json = dict[str, Any]


def _plain(value: Any) -> Any:
    """Return JSON's own types, with null for whatever is no finite number."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _stream(stream: StreamAtRest | None) -> Json:
    result: Json = {}
    for i, (key, triad) in enumerate(zip(TRIAD_KEYS, TRIADS, strict=True)):
        result |= {
            f"{key}_mean": stream and stream.mean[triad],
            f"{key}_std": stream and stream.sigma[triad],
            f"{key}_noise_density": stream and stream.fits[i].density,
            f"{key}_bias_instability": stream and stream.fits[i].instability,
            f"{key}_random_walk": stream and stream.fits[i].walk,
        }
    allan = stream and {"tau": stream.allan.taus, "deviation": stream.allan.deviations}
    return {**result, "allan": allan}


def virtual_sensor(analysis: Analysis) -> SensorSpec:
    """Return the fused IMU's errors: measured at rest where possible, else as the node would."""
    slow, sensors = analysis.replay.imu.slow_errors(), analysis.replay.imu.sensors()
    live = np.sqrt(sum((sensor.weights * sensor.density) ** 2 for sensor in sensors))
    densities, walks = [rms(live[triad]) for triad in TRIADS], [slow.gyro_walk, slow.accel_walk]
    if analysis.study:
        fits = analysis.study.fused.fits
        densities = [fit.density for fit in fits]
        walks = [fit.walk or walk for fit, walk in zip(fits, walks, strict=True)]
    gyro, accel = (max(float(density), 1e-9) for density in densities)
    rate = analysis.overview.rate
    return SensorSpec(rate, gyro, accel, walks[0], walks[1], 0.0, slow.accel_bias_sigma)


def origins(analysis: Analysis) -> dict[str, str]:
    """Say for each figure of `virtual_sensor` whether it is measured or assumed."""
    study, found = analysis.study, {"rate": "measured"}
    for i, key in enumerate(TRIAD_KEYS):
        found[f"{key}_density"] = "measured at rest" if study else "estimated in motion"
        is_shown = study and study.fused.fits[i].walk
        found[f"{key}_walk"] = "measured at rest" if is_shown else "assumed: it takes a longer rest"
    return found


def drift_after(analysis: Analysis, time: float) -> Json:
    model = virtual_sensor(analysis)
    slow = SlowErrors(model.gyro_walk, model.accel_walk, model.accel_bias_sigma)
    density = np.repeat([model.gyro_density, model.accel_density], 3)
    return {"time": time, **drift(density, slow, analysis.settings, time)._asdict()}


def _in_motion(analysis: Analysis) -> Json:
    sensors = [sensor for sensor in analysis.replay.imu.sensors() if sensor.in_use]
    model, ratios = virtual_sensor(analysis), dict.fromkeys(TRIAD_KEYS)
    for key, triad, fused in zip(
        TRIAD_KEYS, TRIADS, (model.gyro_density, model.accel_density), strict=True
    ):
        if sensors[1:] and not analysis.study:
            ratios[key] = fused / rms([sensor.density[triad] for sensor in sensors])
    later = analysis.track.rows[len(analysis.track.rows) // 2 :]
    return {
        "noise_ratio": ratios,
        "tilt_sigma": np.median([row[4] for row in later]) if later else None,
        "sensors": {name: own._asdict() for name, own in analysis.replay.imu.learnt().items()},
    }


def _evaluation(study: Study, averaging: Averaging, states: States) -> Json:
    """Return the paper's evaluation matrices."""
    at = int(np.argmin(np.abs(np.log(averaging.seconds))))
    parameters = {
        key: {
            "sample": [rms(averaging.single[0, triad]), rms(averaging.fused[0, triad])],
            "averaged": [rms(averaging.single[at, triad]), rms(averaging.fused[at, triad])],
        }
        for key, triad in zip(TRIAD_KEYS, TRIADS, strict=True)
    }
    return {
        "samples": study.fused.count,
        "averaged_samples": averaging.sizes[at],
        "averaged_seconds": averaging.seconds[at],
        "parameters": parameters,
        "horizon": HORIZON,
        "mean_ratio": states.ratio(states.means).reshape(3, 3),
        "sigma_ratio": states.ratio(states.sigmas).reshape(3, 3),
    }


def _advice(study: Study, correlation: dict[str, float | None]) -> list[Finding]:
    found = []
    for key, kind, triad in zip(TRIAD_KEYS, TRIAD_NAMES, TRIADS, strict=True):
        if (shared := correlation[key] or 0.0) > CORRELATED:
            message = (
                f"The {kind} noise of the sensors is correlated by {shared:.2f}. Shared vibration"
                " does not average out: soften the mount, or stop its source."
            )
            found.append(Finding(None, "correlated", message))
        noise = {n: rms(own.sigma[triad]) / own.rate**0.5 for n, own in study.sensors.items()}
        typical = float(np.median(list(noise.values())))
        for name in (name for name in noise if noise[name] > WEAK * typical > 0):
            message = (
                f"Its {kind} is {noise[name] / typical:.1f} times as noisy as the typical one, so"
                " it does little against the noise. Check its mount, range and filter, or replace"
                " it."
            )
            found.append(Finding(name, "weak", message))
    return found


def _at_rest(analysis: Analysis, study: Study, averaging: Averaging, states: States) -> Json:
    assert analysis.rest is not None
    model, rest, count = virtual_sensor(analysis), analysis.rest, len(study.sensors)
    slow = SlowErrors(model.gyro_walk, model.accel_walk, model.accel_bias_sigma)
    matrices, (means, shares) = study.correlation(), study.stationarity()
    correlation = {
        key: float(matrix[~np.eye(count, dtype=bool)].mean()) if count > 1 else None
        for key, matrix in zip(TRIAD_KEYS, matrices, strict=True)
    }
    analysis.findings += _advice(study, correlation)
    roll, pitch = tilt(study.fused.mean[3:])
    alignment = align(rest, replace(analysis.settings, assume_level=False), slow)
    sigma = np.sqrt(np.trace(alignment.attitude_covariance[:2, :2]) / 2)
    # Chance alone moves a part's sigma by 1 / sqrt(2 n).
    allowed = 0.25 + 4 / np.sqrt(2 * study.fused.count / len(shares))
    return {
        "rest": {
            "start": (rest.start - analysis.replay.first_stamp) / SECOND,
            "duration": study.seconds,
            "taken_as_level": study.taken_as_level,
        },
        "noise_ratio": {
            **{
                key: noise_ratio(study.fused.sigma[triad], study.single_sigma[triad])
                for key, triad in zip(TRIAD_KEYS, TRIADS, strict=True)
            },
            "ideal": count**-0.5,
        },
        "alignment": {"roll": roll, "pitch": pitch, "sigma": sigma},
        "weakest_sensor": study.worst_first()[0] if count > 1 else None,
        "correlation": {**correlation, "sensors": list(study.sensors), "matrices": matrices},
        "stationarity": {
            "mean_wander": rms(means),
            "noise_is_steady": np.abs(shares - 1)[:, study.fused.sigma > 1e-9].max(initial=0)
            < allowed,
        },
        "drift": [drift_after(analysis, time) for time in DRIFT_TIMES],
        "evaluation": _evaluation(study, averaging, states),
    }


def _odometry(analysis: Analysis) -> Json | None:
    status = analysis.track.odometry()
    return None if status is None else {**vars(status), "text": odometry_text(status)}


def _heading(analysis: Analysis) -> Json | None:
    """Say whether the heading is absolute at the end, if magnetometers are used."""
    if analysis.replay.fusion.magnetometers is None:
        return None
    compass, aid = analysis.replay.fusion.magnetometers.status(), analysis.track.heading()
    if aid and aid.values["heading"] == "absolute":
        sigma = float(aid.values["heading_sigma"])
        text = (
            f"At the end, the heading is absolute, with a sigma of {math.degrees(sigma):.1f} deg."
        )
        return {"is_absolute": True, "sigma": sigma, "text": text}
    cure = compass.advice or HEADING_STATE.sub("", aid.reason if aid else "")
    text = f"At the end, the heading is not absolute. {cure}".strip()
    return {"is_absolute": False, "sigma": None, "text": text}


def summarise(
    analysis: Analysis, averaging: Averaging | None, states: States | None, steps: list[NextStep]
) -> Json:
    study = analysis.study
    at_rest: Json = {"noise_ratio": dict.fromkeys((*TRIAD_KEYS, "ideal"))}
    at_rest["alignment"] = dict.fromkeys(("roll", "pitch", "sigma"))
    at_rest |= dict.fromkeys(
        ("rest", "weakest_sensor", "correlation", "stationarity", "drift", "evaluation")
    )
    if study and averaging and states:
        at_rest = _at_rest(analysis, study, averaging, states)
    streams = analysis.apart | (study.sensors if study else {})
    sensors = {
        name: {**_stream(streams.get(name)), **vars(figures)}
        for name, figures in analysis.overview.sensors().items()
    }
    fused = {"count": analysis.replay.fused_count, "rate": analysis.overview.rate}
    order = {name: k for k, name in enumerate([None, *sensors])}
    findings = sorted(analysis.findings, key=lambda f: (not f.fault, order.get(f.sensor, 0)))
    findings += [Finding(None, "note", note) for note in analysis.notes]
    summary = {
        "format_version": FORMAT_VERSION,
        "program_version": __version__,
        "input": analysis.recording.label,
        "simulated": analysis.recording.simulated,
        "duration": analysis.overview.seconds,
        "alignment_duration": analysis.settings.duration,
        **at_rest,
        "motion": _in_motion(analysis) if analysis.track.has_moved else None,
        "origins": origins(analysis),
        "taken": analysis.recording.taken,
        "findings": [vars(finding) for finding in findings],
        "fused": {**_stream(study.fused if study else None), **fused},
        "sensors": sensors,
        "truth": analysis.tracks.truth_summary(),
        "track": analysis.tracks.track_summary(),
        "map": analysis.on_map.summary(),
        "odometry": _odometry(analysis),
        "heading": _heading(analysis),
        "aids": analysis.track.aid_records(),
        "last_warnings": analysis.track.last_warnings(),
        "next_steps": [step._asdict() for step in steps],
    }
    return dict(_plain(summary))
