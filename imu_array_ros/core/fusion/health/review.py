"""From the state of the sensors to the findings that hold at the end of a block."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from imu_array_ros.core.fusion.arithmetic import median, per_triad
from imu_array_ros.core.fusion.blend.blender import Blended
from imu_array_ros.core.fusion.health import findings
from imu_array_ros.core.fusion.health.status import learnt_calibration
from imu_array_ros.core.fusion.health.usage import Usage
from imu_array_ros.core.fusion.intake.block import Block, Delivery
from imu_array_ros.core.fusion.intake.habits import WIDEST_DEAD_BAND
from imu_array_ros.core.fusion.intake.timeline import SAME_CLOCK, SMALLEST_STEP
from imu_array_ros.core.fusion.model.datum import GyroGains
from imu_array_ros.core.fusion.model.mounting import UNKNOWN
from imu_array_ros.core.fusion.model.sensor_model import DRIFT, DRIFT_SIGMA, SIGNIFICANT
from imu_array_ros.core.fusion.model.units import IN_DEGREES, IN_G
from imu_array_ros.core.fusion.sensor import Sensor, Triad, TriadState
from imu_array_ros.core.settings import FusionSettings
from imu_array_ros.core.types import GYRO, SECOND, Array, Finding

START_UP_BLOCKS = 3
"""Drivers seldom start at the same instant, so silence is no finding in the first blocks."""
NOTED_LAG = 0.025
"""s. A smaller lag may be an error of the model. A drift is named once it has added up to this."""
NOTED_DELAY = SECOND // 50
LAG_BLOCKS = 16
"""Blocks of motion before which no lag is named. Until then, a turned sensor may pass for late."""
DRIFT_BLOCKS = 40
"""Blocks of motion that it takes to tell a clock's drift from stamps that wander."""
NOTED_GAIN_SIGMA = 0.018
"""Gyros whose mean gain is this unsure get a notice. Two are then 3.6% apart."""
NOTED_STEP = 3.0
"""A converter is called coarse if its step is this many times the typical sensor's noise."""
NOTED_OFFSET = 0.15  # rad/s, on one axis
STATED_MISMATCH = 5.0
"""A driver's sigma that is off by this factor gets a notice."""
CARRYING_SHARE, NO_SHARE = 0.5, 0.1
"""A sensor carries the array if it has this share of the way from an equal share to all of it. It
adds nothing with this share of an equal one."""
UNSTEADY = 4.0
"""A bias that walks at least this many times as much as the typical sensor's gets a notice."""
KNOWN_STABILITY = 12.0
"""Degrees of freedom that it takes to say anything of a sensor's stability."""


@dataclass(frozen=True)
class Snapshot:
    """The array at the end of a block. Lists and arrays have one entry for each sensor."""

    sensors: list[Sensor]
    block: Block
    blocks_so_far: int
    settings: FusionSettings
    max_wait: int
    usage: list[Usage]
    weights: Array  # (K, 6) in the mean
    bias_weights: Array  # (K, 6)
    gains: GyroGains
    blended: Blended
    healthy: int  # how many sensors the output could use

    @cached_property
    def typical_walks(self) -> Array:
        return median(np.array([sensor.stability.walks for sensor in self.sensors]))

    @cached_property
    def is_learning_lags(self) -> bool:
        return 0 < max(sensor.fitted_motions for sensor in self.sensors) < LAG_BLOCKS


def review(array: Snapshot) -> list[Finding]:
    found: list[Finding] = []
    for k, (sensor, delivery) in enumerate(zip(array.sensors, array.block.deliveries, strict=True)):
        if sensor.is_disabled:
            found.append(findings.notice(sensor.name, "disabled"))
        elif is_away(sensor):
            found += _of_absence(array, sensor, delivery, array.usage[k])
        elif sensor.duplicate_of:
            found.append(findings.duplicate(sensor.name, sensor.duplicate_of))
        else:
            own = [
                *_of_stream(array, sensor, delivery),
                *_of_mounting(array, sensor),
                *_of_model(array, sensor),
            ]
            for triad in sensor.triads:
                own += _of_triad(array, k, triad)
            if not any(finding.fault for finding in own):
                own += _of_part(array, k)
            found += own
    found += _of_gains(array)
    if array.healthy < array.settings.min_sensors:
        found.append(findings.too_few(array.healthy, array.settings.min_sensors))
    return found


def is_away(sensor: Sensor) -> bool:
    """Tell whether a sensor had no part in the last block."""
    return all(triad.screening.problem == "silent" for triad in sensor.triads)


def _of_absence(
    array: Snapshot, sensor: Sensor, delivery: Delivery, usage: Usage
) -> Iterator[Finding]:
    """Explain why a sensor had no part in the block."""
    lead = delivery.lead if delivery.pending_lead is None else delivery.pending_lead
    is_heard = max(delivery.counts) > 2
    is_starting = not usage.was_heard and array.blocks_so_far <= START_UP_BLOCKS
    if (delivery.pending_lead is not None or is_heard) and abs(
        lead
    ) > SAME_CLOCK + 2 * delivery.periods[0]:
        if not is_starting:  # its clock is about to be followed
            yield findings.other_clock(sensor.name, lead)
    elif is_heard:
        has_just_come = not usage.was_heard and delivery.lead >= 0
        if not (has_just_come or array.block.ends_stream):
            yield findings.late(sensor.name, array.max_wait)
    elif delivery.tally["repeated"]:
        yield findings.stuck_clock(sensor.name)
    elif delivery.tally["zero_row"]:
        yield findings.zeros(sensor.name)
    elif (not usage.was_heard) if array.block.ends_stream else (not is_starting):
        # Files seldom end at the same instant, and drivers seldom start so.
        yield findings.silent(sensor.name)


def _of_stream(array: Snapshot, sensor: Sensor, delivery: Delivery) -> Iterator[Finding]:
    """Describe its stamps and its driver's habits."""
    name = sensor.name
    codes = [code for code, count in delivery.tally.items() if count and code in findings.NOTICES]
    yield from (findings.notice(name, code) for code in codes + delivery.habits)
    if delivery.lead > SMALLEST_STEP:
        leads = sorted(other.lead for other in array.block.deliveries if any(other.counts))
        lead = delivery.lead - leads[len(leads) // 2] if leads else 0
        if lead > max(array.max_wait, SMALLEST_STEP) + 2 * delivery.periods[0]:
            yield findings.ahead(name, lead)
    if delivery.clock_offset:
        yield findings.own_clock(name, -delivery.clock_offset)
    if delivery.is_slow:
        yield findings.slow(name, delivery.periods[0])
    elif delivery.delay > NOTED_DELAY:
        yield findings.delays_output(name, delivery.delay)
    if sensor.stamps_wander:
        yield findings.notice(name, "wandering_stamps")


def _of_mounting(array: Snapshot, sensor: Sensor) -> Iterator[Finding]:
    name, mounting, may_turn = sensor.name, sensor.mounting, array.settings.learn_mounting
    for problem, scale in dict(zip(mounting.problems, mounting.odd_scales, strict=True)).items():
        if problem == "mounting" and (sensor.is_proved or sensor.slipped_at is not None):
            yield findings.of_setup(name, "not_rigid" if sensor.is_loose else "slipped", True)
        elif problem not in ("", UNKNOWN):
            yield findings.of_setup(name, problem, True, scale, may_turn)
    if mounting.is_upside_down:
        yield findings.of_setup(name, "gravity_sign", False, may_turn=may_turn)
    for scale, unit, in_unit, other in zip(
        mounting.scales,
        (IN_DEGREES, IN_G),
        ("gyro_in_degrees", "accel_in_g"),
        ("gyro_scale", "accel_scale"),
        strict=True,
    ):
        if scale != 1.0:
            yield findings.of_setup(name, in_unit if scale == unit else other, False, scale)
    if mounting.is_turned and not (any(mounting.problems) or sensor.is_loose):
        yield findings.mounting_learnt(name, np.asarray(learnt_calibration(sensor).rotation_rpy))


def _of_model(array: Snapshot, sensor: Sensor) -> Iterator[Finding]:
    """Name what its model has learnt and takes out, if that is large."""
    model = sensor.model
    if not all(triad.is_blended for triad in sensor.triads):
        return
    drift = float(model.parameters[DRIFT])
    is_drifting = (
        abs(drift) - SIGNIFICANT * abs(model.covariance[DRIFT, DRIFT]) ** 0.5 > DRIFT_SIGMA / 2
    )
    has_built_up = model.applied_lag * np.sign(drift) > NOTED_LAG
    if is_drifting and has_built_up and sensor.fitted_motions > DRIFT_BLOCKS:
        yield findings.clock_drift(sensor.name, drift)
    elif abs(model.applied_lag) > NOTED_LAG and not array.is_learning_lags:
        yield findings.time_offset(sensor.name, model.applied_lag)
    if np.abs(model.parameters[GYRO]).max() > NOTED_OFFSET / 2:
        offsets = np.array([other.model.parameters[GYRO] for other in array.sensors])
        if (size := float(np.abs(model.parameters[GYRO] - median(offsets)).max())) > NOTED_OFFSET:
            yield findings.large_offset(sensor.name, size)


def _of_triad(array: Snapshot, k: int, triad: Triad) -> Iterator[Finding]:
    sensor, index, screening = array.sensors[k], triad.index, triad.screening
    if screening.problem == "zeros":
        yield _of_zeros(array, k)
    elif screening.problem in findings.OF_TRIAD:
        yield findings.of_triad(sensor.name, index, screening.problem, axis=sensor.dead.axis or 0)
    elif triad.state is TriadState.FAULTY:
        yield from _of_fault(array, sensor, triad)
    elif sensor.is_clipping[index]:
        yield findings.of_triad(sensor.name, index, "clipped", fault=False)
    elif screening.coarse_step:
        sigmas = [
            other.noise.own_sigma(index)
            for other in array.sensors
            if not other.triads[index].screening.coarse_step
        ]
        if not sigmas or screening.coarse_step > NOTED_STEP * np.median(sigmas):
            yield findings.coarse(sensor.name, index, screening.coarse_step)
    elif sensor.spike_counts[index] and triad.is_blended and array.healthy > 2:
        yield findings.outlier(sensor.name, index)


def _of_zeros(array: Snapshot, k: int) -> Finding:
    """A gyro reads zeros in its dead band if the array's rate, as it would read it, is small."""
    sensor = array.sensors[k]
    screening = sensor.triads[0].screening
    is_alone = not any(other.triads[0].is_blended for other in array.sensors)
    expected = median(array.blended.table[:, GYRO] - array.blended.corrected[k, :, GYRO])
    is_inside = screening.flickers or np.abs(expected).max() < 0.7 * min(
        screening.band, WIDEST_DEAD_BAND
    )
    if (is_alone or is_inside) and not WIDEST_DEAD_BAND < screening.band < np.inf:
        return findings.notice(sensor.name, "dead_band")
    return findings.of_triad(sensor.name, 0, "frozen")


def _of_fault(array: Snapshot, sensor: Sensor, triad: Triad) -> Iterator[Finding]:
    """Name a lasting fault. Of two sensors neither is blamed, since they cannot vote."""
    cause, episode, name = triad.cause, sensor.episode, sensor.name
    is_blamed = episode is None or episode.had_majority
    if sensor.is_loose:
        yield findings.of_setup(name, "not_rigid", True)
    elif cause is None:
        return
    elif cause.kind == "lagging":
        yield findings.lagging(name, sensor.model.applied_lag, is_blamed)
    elif cause.kind == "slipped":
        yield findings.of_setup(name, "slipped", is_blamed)
    elif cause.kind in ("biased", "drifting") and triad.index and episode and episode.may_be_turned:
        yield findings.of_setup(name, "mounting", True, may_turn=array.settings.learn_mounting)
    elif cause.kind == "rescaled":
        yield findings.of_setup(
            name, ("gyro_scale", "accel_scale")[cause.triad], is_blamed, cause.size
        )
    else:
        if is_blamed or not (episode and episode.is_ambiguous):
            yield findings.of_triad(name, triad.index, cause.kind, is_blamed)
        if not is_blamed:
            followed = array.sensors[int(array.weights[:, triad.axes.start].argmax())].name
            size = per_triad(sensor.noise.misfit + sensor.noise.scatter)[triad.index] ** 0.5
            yield findings.disagreement([followed, name], triad.index, float(size))


def _of_gains(array: Snapshot) -> Iterator[Finding]:
    """Name a gyro whose gain is kept out of the array's, and gains that are far apart."""
    gains, names = array.gains, [sensor.name for sensor in array.sensors]
    for k, axis in np.argwhere(gains.is_outlier).tolist():
        if array.sensors[k].triads[0].is_active:
            yield findings.of_setup(names[k], "gyro_scale", False, gains.values[k, axis])
    # While only some gyros are known about an axis, the others will still narrow its mean.
    sigmas = gains.sigmas * (
        (gains.shares > 0).sum(axis=0) >= array.healthy - gains.is_outlier.sum(axis=0)
    )
    if sigmas.max() > NOTED_GAIN_SIGMA:
        axis = int(sigmas.argmax())
        own = np.where(gains.shares[:, axis] > 0, gains.values[:, axis], 1.0)
        yield findings.unlike_gains(names[own.argmin()], names[own.argmax()], own.max() / own.min())


def _of_part(array: Snapshot, k: int) -> Iterator[Finding]:
    """Say what a sensor without a fault gives to the array, if that is remarkable."""
    sensor, equal = array.sensors[k], 1 / max(array.healthy, 1)
    if array.usage[k].is_lossy:
        yield findings.lossy(sensor.name, array.usage[k].loss)
    if (
        sensor.stability.degrees[0] < KNOWN_STABILITY
        and sensor.stability.degrees[1] < KNOWN_STABILITY
    ):
        return
    share = float(array.bias_weights[k, 0])
    if (
        array.healthy > 1
        and share > equal + CARRYING_SHARE * (1 - equal)
        and not sensor.is_reference
        and sensor.stability.is_steadier([s.stability for s in array.sensors if s is not sensor])
    ):
        yield findings.notice(sensor.name, "carries_array")
    is_active = all(triad.is_active for triad in sensor.triads)
    largest = max(*array.weights[k].tolist(), *array.bias_weights[k].tolist())
    if is_active and largest < NO_SHARE * equal:
        yield findings.notice(sensor.name, "adds_nothing")
    if array.healthy > 2:
        for triad, factor in enumerate((sensor.stability.walks / array.typical_walks).tolist()):
            if sensor.stability.least_walks[triad] > UNSTEADY * array.typical_walks[triad]:
                yield findings.unsteady(sensor.name, triad, factor)


def stated_covariances(
    sensors: list[Sensor], stated: dict[str, tuple[float, float]]
) -> Iterator[Finding]:
    """Hold the variances that the drivers state against the noise that was measured at rest."""
    for sensor in sensors:
        for triad, variance in zip(sensor.triads, stated.get(sensor.name, ()), strict=False):
            ratio = max(variance, 0.0) ** 0.5 / sensor.noise.own_sigma(triad.index)
            if triad.is_blended and ratio > 0 and not 1 / STATED_MISMATCH < ratio < STATED_MISMATCH:
                yield findings.stated_covariance(sensor.name, triad.index, ratio)
                break
