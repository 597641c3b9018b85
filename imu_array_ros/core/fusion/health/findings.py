"""What the virtual IMU tells its user: each problem with its likely cure."""

import numpy as np

from imu_array_ros.core.fusion.intake.block import Block, LaneSummary
from imu_array_ros.core.fusion.intake.timeline import SAME_CLOCK, SMALLEST_STEP
from imu_array_ros.core.types import SECOND, TRIAD_NAMES, Array, Finding

_POSE = "give its rotation_rpy in the calibration file"
_ONE_CLOCK = "Stamp all sensors from one clock, or set its time_offset in the calibration file."

SETUP = {
    "accel_in_g": "Its acceleration is about 1 at rest, so it is in g, not m/s^2. Set the driver to"
    " SI units, or give it an accel_matrix with 9.80665 on the diagonal.",
    "no_gravity": "Its acceleration has gravity removed. Use the driver's raw topic, which reads"
    " +9.8 m/s^2 upwards at rest.",
    "accel_scale": "Its accelerometer has a scale error: it reads {:.3g} times what it should."
    " Check the driver's unit and range setting, and its accel_matrix.",
    "gyro_in_degrees": "Its rates look like deg/s, not rad/s. Set the driver to SI units, or give"
    " it a gyro_matrix with 0.0174533 on the diagonal.",
    "gyro_scale": "Its gyro has a scale error: it reads {:.3g} times what the others do. Check the"
    " driver's full-scale setting, and its gyro_matrix.",
    "gyro_offset": "Its rates differ from the others' by more than any bias. Check the driver's"
    " unit and range setting, and its gyro_bias.",
    "gravity_sign": "It reads gravity with the opposite sign to the others. If it is mounted upside"
    " down: {cure} If the driver negates it, give it an accel_matrix with -1 on the diagonal.",
    "flipped_axis": "One of its axes, or a whole triad, has the wrong sign: no mounting explains"
    " it. Check the driver's axis convention, or give it a matrix with -1 for that axis.",
    "mounting": "Its axes differ from the array's. {cure}",
    "slipped": "It has turned on its bracket. Fasten it. It is used again once its new mounting"
    " has been learnt.",
}
MOUNTING_CURES = {
    True: f"It joins once turns about two axes, or a drive, have shown its mounting; or {_POSE}.",
    False: f"To use it, set learn_mounting, run 'imu-array calibrate', or {_POSE}.",
}
HEALTH = {
    "absent": "is marked absent (covariance -1, or all zeros). Enable that output in the driver."
    " If the driver marks good data with -1, list the topic in ignore_absent.",
    "not_finite": "sends values that are not finite. Check the driver and the link.",
    "frozen": "is frozen: it repeats one value. Restart the driver, and switch off any dead band.",
    "spiking": "is spiking. Check its cable, its supply and how it is fastened.",
    "biased": "is suddenly biased against the others. Check for a shock or a loose mount.",
    "drifting": "is drifting away from the others. Keep it from heat, and let it warm up.",
    "noisy": "is suddenly noisy. Check how it is fastened.",
    "clipped": "is clipped at the end of its range. Choose a wider range in the driver, and give"
    " that range in the calibration file.",
}
NOTICES = {
    "unstamped": "Its stamps are all zero, so the time of arrival is used. Have the driver stamp"
    " its messages.",
    "repeated": "It repeats stamps; the repeats are dropped. Check for a second publisher or a"
    " coarse clock.",
    "out_of_order": "Its stamps arrive out of order; those too late to sort in are dropped. Check"
    " the driver's time source.",
    "wild_stamp": "It sent a wild stamp, which was dropped. Check the driver's time source.",
    "zero_row": "It sent a sample of all zeros, which was dropped. Many sensors start so; later"
    " ones point to a reset.",
    "not_finite0": "It sent a rate that is not finite, which was dropped. Check the link if this"
    " recurs.",
    "not_finite1": "It sent an acceleration that is not finite, which was dropped. Check the link"
    " if this recurs.",
    "batched": "Its samples are stamped in batches, so the stamps are spread over its period. Have"
    " the driver stamp by the device's clock, or lower the port's latency timer or the FIFO size.",
    "republished": "It sends samples again; the repeats do not count as new. Have the driver"
    " publish on new data only, or raise the sensor's output rate to the driver's.",
    "alternating": "Its messages carry one triad by turns; each is fused from its own samples. Have"
    " the driver unite them, or give its two topics as GYRO+ACCEL.",
    "dead_band": "Its gyro reads exact zeros at small rates, so slow turns are lost on it. Switch"
    " off the dead band, or zero-rate detection, in the driver.",
    "disabled": "It is left out by disabled_topics.",
}
INFORMATION = ("zero_row", "mounting_learnt", "time_offset", "stated_covariance", "disabled")
"""Findings that ask for no attention."""


def notice(sensor: str, code: str) -> Finding:
    return Finding(sensor, code, NOTICES[code])


def silent(sensor: str) -> Finding:
    return Finding(sensor, "silent", "It is silent. Check its driver, cable and topic name.", True)


def of_setup(sensor: str, code: str, factor: float, learn_mounting: bool) -> Finding:
    message = SETUP[code].format(factor, cure=MOUNTING_CURES[learn_mounting])
    return Finding(sensor, code, message, True)


def of_triad(sensor: str, triad: int, state: str, fault: bool = True) -> Finding:
    name, text = TRIAD_NAMES[triad], HEALTH[state]
    if state == "absent" and "+" in sensor:
        text = f"topic, {sensor.split('+')[triad]}, is silent or {text}"
    return Finding(sensor, f"{name}_{state}", f"Its {name} {text}", fault)


def lagging(sensor: str, lag: float) -> Finding:
    message = (
        f"Its samples have shifted in time, to a lag of {lag * 1e3:+.0f} ms behind the others'. It"
        f" is used again once that is steady. Check its driver's load and buffers. {_ONE_CLOCK}"
    )
    return Finding(sensor, "lagging", message, True)


def time_offset(sensor: str, lag: float) -> Finding:
    message = f"It has a lag of {lag * 1e3:+.0f} ms behind the others, now taken out. {_ONE_CLOCK}"
    return Finding(sensor, "time_offset", message)


def clock_drift(sensor: str, drift: float) -> Finding:
    message = (
        f"Its clock runs {abs(drift):.2%} {'fast' if drift > 0 else 'slow'}; its lag is followed"
        " while the array moves. Stamp all sensors from one clock."
    )
    return Finding(sensor, "clock_drift", message)


def mounting_learnt(sensor: str, rpy: Array) -> Finding:
    roll, pitch, yaw = np.degrees(rpy).round(1) + 0.0
    message = (
        f"Its mounting was learnt: roll {roll}, pitch {pitch}, yaw {yaw} deg. Save the calibration"
        " to have it in use from the start."
    )
    return Finding(sensor, "mounting_learnt", message)


def large_offset(sensor: str, size: float) -> Finding:
    message = (
        f"Its gyro has an offset of {size:.2g} rad/s against the others, which is taken out. Keep"
        " it still while its driver starts, or give its gyro_bias."
    )
    return Finding(sensor, "gyro_offset", message)


def coarse(sensor: str, triad: int, step: float) -> Finding:
    name = TRIAD_NAMES[triad]
    message = (
        f"Its {name} is quantised in steps of {step:.2g}, which hide its noise, and is weighted by"
        " them. Choose a narrower range or more digits in the driver."
    )
    return Finding(sensor, f"{name}_coarse", message)


def duplicate(sensor: str, original: str) -> Finding:
    message = f"It is a duplicate of {original}: the same device, counted once. Remove one topic."
    return Finding(sensor, "duplicate", message)


def stated_covariance(sensor: str, triad: int, ratio: float) -> Finding:
    message = (
        f"Its driver states a {TRIAD_NAMES[triad]} covariance whose sigma is {ratio:.2g} times the"
        " measured noise. The array goes by the measured one; set the driver's stddev for others."
    )
    return Finding(sensor, "stated_covariance", message)


def outlier(sensor: str, triad: int) -> Finding:
    name = TRIAD_NAMES[triad]
    message = f"Its {name} sent an outlier, which was left out. No cure is needed unless it recurs."
    return Finding(sensor, f"{name}_outlier", message)


def disagreement(sensors: list[str], triad: int, size: float) -> Finding:
    name, unit = TRIAD_NAMES[triad], ("rad/s", "m/s^2")[triad]
    return Finding(
        None,
        f"{name}_disagreement",
        f"The {name}s of {' and '.join(sensors)} disagree by {size:.2g} {unit}. Two sensors cannot"
        " vote, so both stay in and the covariance grows. A third sensor would settle it.",
    )


def of_absence(sensor: str, lane: LaneSummary, max_wait: int) -> Finding:
    """Explain why a sensor had no part in a block."""
    lead = lane.lead if lane.doubted_lead is None else lane.doubted_lead
    heard = max(lane.counts) > 2
    if (lane.doubted_lead is not None or heard) and abs(lead) > SAME_CLOCK + 2 * lane.periods[0]:
        message = f"It is on another clock, {lead / SECOND:+.6g} s from the array. {_ONE_CLOCK}"
        return Finding(sensor, "other_clock", message, True)
    if heard:
        return late(sensor, max_wait, True)
    if lane.tally["repeated"]:
        return Finding(sensor, "stuck_clock", f"Its stamps do not advance. {_ONE_CLOCK}", True)
    if lane.tally["zero_row"]:
        return Finding(sensor, "zeros", "It sends only zeros. Restart its driver.", True)
    return silent(sensor)


def late(sensor: str, max_wait: int, fault: bool) -> Finding:
    message = (
        f"Its samples come late or far apart: max_wait is {max_wait / SECOND:.3g} s. Raise"
        " max_wait or its rate. If its clock drifts, stamp all sensors from one clock."
    )
    return Finding(sensor, "late", message, fault)


def lossy(sensor: str, share: float) -> Finding:
    message = (
        f"About {share:.0%} of its samples are lost or too late. Check its link, its baud rate and"
        " the host's load, or raise max_wait."
    )
    return Finding(sensor, "lossy", message)


def of_intake(
    names: list[str], lanes: list[LaneSummary], absent: Array, max_wait: int
) -> list[Finding]:
    """Return the notices on the stamps and rows of the sensors that had a part in a block."""
    found, leads = [], sorted(lane.lead for lane in lanes if any(lane.counts))
    for name, lane, away in zip(names, lanes, absent.tolist(), strict=True):
        if away:
            continue
        codes = [code for code, count in lane.tally.items() if count and code in NOTICES]
        found += [notice(name, code) for code in codes + lane.habits]
        lead = lane.lead - leads[len(leads) // 2] if leads else 0
        if lead > max(max_wait, SMALLEST_STEP) + 2 * lane.periods[0]:
            message = f"Its stamps run {lead / SECOND:.2g} s ahead of the others'. {_ONE_CLOCK}"
            found.append(Finding(name, "ahead", message))
    return found


def too_few(healthy: int, wanted: int) -> Finding:
    return Finding(
        None,
        "too_few",
        f"No output: {healthy} healthy sensors, and min_sensors is {wanted}. See each sensor's"
        " status for its cure.",
        True,
    )


def of_break(block: Block) -> Finding:
    """Say why the stream broke before this block."""
    seconds = block.jump / SECOND
    code, message = {
        "replay": (
            "clock_jump",
            "The clock of all sensors jumped, as when a bag loops. Started afresh.",
        ),
        "step": (
            "clock_step",
            f"The clock of all sensors stepped by {seconds:+.6g} s. All that was learnt carries on."
            " Have the time service slew the clock rather than step it.",
        ),
        "outage": (
            "outage",
            f"There was an outage: all sensors were away for {seconds:.3g} s. Check what they"
            " share, such as the hub and the power.",
        ),
    }[block.follows]
    return Finding(None, code, message)


NEW_REFERENCE = Finding(
    None,
    "new_reference",
    "A majority of sensors came up late and contradicts the first one, so the array now has the"
    " majority's axes and units. Give the poses in a calibration file to settle this at once.",
)
