"""The wording of what the virtual IMU tells its user: each problem with its likely cure."""

import numpy as np

from imu_array_ros.core.fusion.intake.block import Block
from imu_array_ros.core.types import SECOND, TRIAD_NAMES, Array, Finding

_POSE = "give its rotation_rpy in the calibration file"
_ONE_CLOCK = "Stamp all sensors from one clock, or set its time_offset in the calibration file."

SETUP = {
    "accel_in_g": "Its acceleration is in g, not m/s^2, and is converted. To end this notice, set"
    " the driver to SI units, or save the calibration.",
    "gyro_in_degrees": "Its rates are in deg/s, not rad/s, and are converted. To end this notice,"
    " set the driver to SI units, or save the calibration.",
    "accel_scale": "Its accelerometer has a scale error: it reads {factor:.3g} times what it"
    " should. {outcome} Check the driver's unit and range setting, and its accel_matrix.",
    "gyro_scale": "Its gyro has a scale error: it reads {factor:.3g} times what the others do."
    " {outcome} Check the driver's range setting, and its gyro_matrix.",
    "no_gravity": "Its acceleration has gravity removed. Use the driver's raw topic, which reads"
    " +9.8 m/s^2 upwards at rest.",
    "gravity_sign": "It reads gravity with the opposite sign to the others. If it is mounted upside"
    " down: {cure} If the driver negates it, give it an accel_matrix with -1 on the diagonal.",
    "flipped_axis": "One of its axes, or all three, has the wrong sign: no mounting explains its"
    " readings. Check the driver's axis convention, or give it a matrix with -1 for that axis.",
    "mounting": "Its axes differ from the array's. {cure}",
    "slipped": "It has turned on its bracket. Fasten it. It is used again once its new mounting"
    " has been learnt.",
    "not_rigid": "It is not rigidly joined to the other sensors: it keeps turning against them. It"
    " is left out until that stops. Fasten it. If it sits on a moving part, such as a head or an"
    " arm, remove it from 'topics'.",
}
MOUNTING_CURES = {
    True: f"It joins once turns about two axes, or a drive, have shown its mounting. Or {_POSE}.",
    False: f"To use it, set learn_mounting, run 'imu-array calibrate', or {_POSE}.",
}
OF_TRIAD = {
    "absent": "is marked absent (covariance -1, or all zeros). Enable that output in the driver."
    " If the driver marks good data with -1, list the topic in ignore_absent.",
    "not_finite": "sends values that are not finite, or far too large. Check the driver and link.",
    "frozen": "is frozen: it repeats one value. Restart the driver, and switch off any dead band.",
    "dead_axis": "has a dead axis: its {axis} axis does not follow the motion that the others feel."
    " It is left out. Power-cycle the sensor, and replace it if that stays.",
    "spiking": "is spiking. Check its cable, its supply and how it is fastened.",
    "biased": "has had a step of its bias. Check for a shock, a loose mount, or a driver that takes"
    " out the bias by itself.",
    "drifting": "is drifting away from the others. Keep it from heat, and let it warm up.",
    "noisy": "is suddenly noisy. Check how it is fastened.",
    "vibration": "swings against the others, as when a vibration folds down to a low frequency"
    " (aliasing). Switch on its low-pass filter, raise its rate, or mount it on dampers.",
    "clipped": "is clipped at the end of its range. Choose a wider range in the driver, and give"
    " that range in the calibration file.",
}
NOTICES = {
    "unstamped": "Its stamps are all zero, so the time of arrival is used. Have the driver stamp"
    " its messages.",
    "repeated": "It repeats stamps, and the repeats are dropped. Check for a second publisher or a"
    " coarse clock.",
    "out_of_order": "Its stamps arrive out of order. Those that are too late to sort in are"
    " dropped. Check the driver's time source.",
    "wild_stamp": "It sent a stamp far from its others, and that sample was dropped. Check the"
    " driver's time source.",
    "zero_row": "It sent a sample of all zeros, which was dropped. Many sensors do that at the"
    " start. Later ones point to a reset.",
    "not_finite0": "It sent a rate that is not finite, which was dropped. Check the link if this"
    " happens again.",
    "not_finite1": "It sent an acceleration that is not finite, which was dropped. Check the link"
    " if this happens again.",
    "batched": "Its samples are stamped in batches, so the stamps are spread over its period. Have"
    " the driver stamp by the device's clock, or lower the port's latency timer or the FIFO size.",
    "republished": "It sends samples again, and the repeats do not count as new. Have the driver"
    " publish on new data only, or raise the sensor's output rate to the driver's.",
    "alternating": "Its messages carry the gyro and the accelerometer by turns. Each is fused from"
    " its own samples. Have the driver unite them, or give its two topics as GYRO+ACCEL.",
    "dead_band": "Its gyro reads exact zeros at small rates, so it misses slow turns. Switch off"
    " the dead band, or zero-rate detection, in the driver.",
    "wandering_stamps": "Its stamps leave for a few seconds now and then, as those of many USB"
    " drivers do. It has less weight meanwhile. Have the driver stamp by the device's clock.",
    "disabled": "It is left out by disabled_topics.",
    "carries_array": "It carries the array: its gyro's bias is far steadier than the others', and"
    " sets most of the array's drift. If you know that it is the best sensor, name it in"
    " 'reference'.",
    "adds_nothing": "It adds almost nothing, since the other sensors are far better. It stands in"
    " if they fail.",
}
INFORMATION = (
    *("zero_row", "mounting_learnt", "time_offset", "stated_covariance", "disabled"),
    *("accel_in_g", "gyro_in_degrees", "wandering_stamps", "delays_output"),
    *("carries_array", "adds_nothing"),
)
"""Findings that ask for no attention."""


def notice(sensor: str, code: str) -> Finding:
    return Finding(sensor, code, NOTICES[code])


def of_setup(
    sensor: str, code: str, fault: bool, factor: float = 1.0, may_turn: bool = True
) -> Finding:
    outcome = "It is left out." if fault else "That factor is taken out."
    message = SETUP[code].format(factor=factor, outcome=outcome, cure=MOUNTING_CURES[may_turn])
    return Finding(sensor, code, message, fault)


def of_triad(sensor: str, triad: int, state: str, fault: bool = True, axis: int = 0) -> Finding:
    name, text = TRIAD_NAMES[triad], OF_TRIAD[state].format(axis="xyz"[axis])
    if state == "absent" and "+" in sensor:
        text = f"topic, {sensor.split('+')[triad]}, is silent or {text}"
    return Finding(sensor, f"{name}_{state}", f"Its {name} {text}", fault)


# Time


def silent(sensor: str) -> Finding:
    return Finding(sensor, "silent", "It is silent. Check its driver, cable and topic name.", True)


def zeros(sensor: str) -> Finding:
    return Finding(sensor, "zeros", "It sends only zeros. Restart its driver.", True)


def stuck_clock(sensor: str) -> Finding:
    return Finding(sensor, "stuck_clock", f"Its stamps do not advance. {_ONE_CLOCK}", True)


def other_clock(sensor: str, lead: int) -> Finding:
    message = (
        f"It is on another clock, {lead / SECOND:+.6g} s from the array, and its times of arrival"
        f" do not show how to follow that. {_ONE_CLOCK}"
    )
    return Finding(sensor, "other_clock", message, True)


def own_clock(sensor: str, lead: int) -> Finding:
    message = (
        f"Its stamps count on a clock of its own, {lead / SECOND:+.6g} s from the array's. It is"
        " used: its times of arrival bring it onto the array's clock. To end this notice, have the"
        " driver stamp by this computer's clock."
    )
    return Finding(sensor, "other_clock", message)


def ahead(sensor: str, lead: int) -> Finding:
    message = f"Its stamps run {lead / SECOND:.2g} s ahead of the others'. {_ONE_CLOCK}"
    return Finding(sensor, "ahead", message)


def late(sensor: str, max_wait: int) -> Finding:
    message = (
        f"Its samples come late or far apart: max_wait is {max_wait / SECOND:.3g} s. Raise"
        " max_wait or its rate. If its clock drifts, stamp all sensors from one clock."
    )
    return Finding(sensor, "late", message, True)


def slow(sensor: str, period: float) -> Finding:
    message = (
        f"It is slow, at {SECOND / period:.3g} Hz. To wait for it would delay the output by"
        f" {period / 1e6:.0f} ms, so it only steadies the bias and stands in if the others fail."
        " Raise its rate, or set max_wait to have the output wait for it."
    )
    return Finding(sensor, "slow", message)


def delays_output(sensor: str, delay: float) -> Finding:
    message = (
        f"The output waits about {delay / 1e6:.0f} ms longer for it than for the quickest sensor."
        " If that latency matters, raise its rate, shorten its driver's buffers, or lower max_wait."
    )
    return Finding(sensor, "delays_output", message)


def lossy(sensor: str, share: float) -> Finding:
    message = (
        f"About {share:.0%} of its samples are lost or too late. Check its link, its baud rate and"
        " the host's load, or raise max_wait."
    )
    return Finding(sensor, "lossy", message)


def lagging(sensor: str, lag: float, fault: bool) -> Finding:
    message = (
        f"Its samples have shifted in time, to a lag of {lag * 1e3:+.0f} ms behind the others'. It"
        f" is used again once that is steady. Check its driver's load and buffers. {_ONE_CLOCK}"
    )
    return Finding(sensor, "lagging", message, fault)


def time_offset(sensor: str, lag: float) -> Finding:
    message = f"It has a lag of {lag * 1e3:+.0f} ms behind the others, now taken out. {_ONE_CLOCK}"
    return Finding(sensor, "time_offset", message)


def clock_drift(sensor: str, drift: float) -> Finding:
    message = (
        f"Its clock runs {abs(drift):.2%} {'fast' if drift > 0 else 'slow'}. Its lag is followed"
        " while the array moves. Stamp all sensors from one clock."
    )
    return Finding(sensor, "clock_drift", message)


# Readings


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
        f"Its {name} is quantised in steps of {step:.2g}, which hide its noise. It is weighted by"
        " that step. Choose a narrower range or more digits in the driver."
    )
    return Finding(sensor, f"{name}_coarse", message)


def duplicate(sensor: str, original: str) -> Finding:
    message = f"It is a duplicate of {original}: the same device, counted once. Remove one topic."
    return Finding(sensor, "duplicate", message)


def stated_covariance(sensor: str, triad: int, ratio: float) -> Finding:
    message = (
        f"Its driver states a {TRIAD_NAMES[triad]} covariance whose sigma is {ratio:.2g} times the"
        " measured noise. The array uses the measured one. For other consumers of that topic, set"
        " the driver's stddev."
    )
    return Finding(sensor, "stated_covariance", message)


def outlier(sensor: str, triad: int) -> Finding:
    name = TRIAD_NAMES[triad]
    message = f"Its {name} sent an outlier, which was left out. No cure is needed unless it recurs."
    return Finding(sensor, f"{name}_outlier", message)


def unsteady(sensor: str, triad: int, factor: float) -> Finding:
    name = TRIAD_NAMES[triad]
    message = (
        f"The bias of its {name} wanders {factor:.0f} times as much as the others', so it is kept"
        " out of the array's bias. Keep it from heat and draughts, and let it warm up."
    )
    return Finding(sensor, f"{name}_unsteady", message)


# The array as a whole


def disagreement(sensors: list[str], triad: int, size: float) -> Finding:
    """The first of the two `sensors` is the one that the output follows."""
    name, unit = TRIAD_NAMES[triad], ("rad/s", "m/s^2")[triad]
    return Finding(
        None,
        f"{name}_disagreement",
        f"The {name}s of {' and '.join(sensors)} disagree by {size:.2g} {unit}. Two sensors cannot"
        f" vote. The output follows {sensors[0]}, and its covariance covers the difference unless"
        " their own streams show which is wrong. A third sensor, or 'reference', would settle it.",
    )


def unlike_gains(lowest: str, highest: str, factor: float) -> Finding:
    message = (
        f"The gyros' gains differ: {highest} reads {factor - 1:.1%} more than {lowest}. The array"
        " takes their mean, and its covariance covers the difference. Name the right one in"
        " 'reference', or find the true scale with 'imu-array calibrate --whole-turns'."
    )
    return Finding(None, "gyro_scale", message)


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
            f"The clock of all sensors stepped by {seconds:+.6g} s. All that was learnt is kept."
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
    "The array has started afresh with other axes or units. Either a majority of sensors or the"
    " reference came up late, or the first sensor's unit proved wrong. Give poses and units in a"
    " calibration file to settle this at once.",
)
