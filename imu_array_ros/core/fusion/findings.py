"""What the virtual IMU tells its user: each problem with its likely cure."""

from imu_array_ros.core.fusion.synchroniser import LaneSummary
from imu_array_ros.core.fusion.timeline import SAME_CLOCK
from imu_array_ros.core.types import SECOND, TRIAD_NAMES, Finding

_CALIBRATE = "run 'imu-array calibrate', or give its rotation_rpy in the calibration file"
_ONE_CLOCK = "Stamp all sensors from one clock, or set its time_offset in the calibration file."

SETUP = {
    "accel_in_g": "Its acceleration is about 1 at rest, so it is in g, not m/s^2. Set the driver to"
    " SI units, or give it an accel_matrix with 9.80665 on the diagonal.",
    "no_gravity": "Its acceleration has gravity removed. Use the driver's raw topic, which reads"
    " +9.8 m/s^2 upwards at rest.",
    "accel_scale": "Its acceleration is not the size of gravity. Check the driver's unit and range"
    " setting, and its accel_matrix.",
    "gyro_in_degrees": "Its rates look like deg/s, not rad/s. Set the driver to SI units, or give"
    " it a gyro_matrix with 0.0174533 on the diagonal.",
    "gyro_offset": "Its rates differ from the others' by more than any bias. Check the driver's"
    " unit and range setting, and its gyro_bias.",
    "gravity_sign": "It reads gravity with the opposite sign to the others. If it is mounted upside"
    f" down, {_CALIBRATE}; if the driver negates it, give it an accel_matrix with -1 on the"
    " diagonal.",
    "mounting": "Its axes differ from the array's: the calibration does not explain its mounting."
    f" To use it, {_CALIBRATE}.",
}
HEALTH = {
    "absent": "is marked absent (covariance -1, or all zeros). Enable that output in the driver.",
    "not_finite": "sends values that are not finite. Check the driver and the link.",
    "frozen": "is frozen: it repeats one value. Restart the driver, and switch off any dead band.",
    "spiking": "is spiking. Check its cable, its supply and how it is fastened.",
    "biased": "is suddenly biased against the others. Check for a shock or a loose mount; if this"
    " comes only in motion, run 'imu-array calibrate'.",
    "drifting": "is drifting away from the others. Keep it from heat, and let it warm up.",
    "noisy": "is suddenly noisy. Check how it is fastened; if this comes only in motion, run"
    " 'imu-array calibrate'.",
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
}


def silent(sensor: str) -> Finding:
    return Finding(sensor, "silent", "It is silent. Check its driver, cable and topic name.", True)


def of_triad(sensor: str, triad: int, state: str, fault: bool = True) -> Finding:
    name = TRIAD_NAMES[triad]
    return Finding(sensor, f"{name}_{state}", f"Its {name} {HEALTH[state]}", fault)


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
    if lane.doubted_lead is not None or (lane.values and abs(lead) > SAME_CLOCK + 2 * lane.period):
        message = f"It is on another clock, {lead / SECOND:+.6g} s from the array. {_ONE_CLOCK}"
        return Finding(sensor, "other_clock", message, True)
    if lane.values:
        message = (
            f"Its samples come late or far apart: max_wait is {max_wait / SECOND:.3g} s. Raise"
            " max_wait or its rate. If its clock drifts, stamp all sensors from one clock."
        )
        return Finding(sensor, "late", message, True)
    if lane.tally["repeated"]:
        return Finding(sensor, "stuck_clock", f"Its stamps do not advance. {_ONE_CLOCK}", True)
    if lane.tally["zero_row"]:
        return Finding(sensor, "zeros", "It sends only zeros. Restart its driver.", True)
    return silent(sensor)


def of_timing(
    names: list[str], lanes: list[LaneSummary], absent: set[int], max_wait: int
) -> list[Finding]:
    """Return the notices on the stamps and rows of the sensors that had a part in a block."""
    found, leads = [], sorted(lane.lead for lane in lanes if lane.values)
    for k, (name, lane) in enumerate(zip(names, lanes, strict=True)):
        if k in absent:
            continue
        found += [Finding(name, c, NOTICES[c]) for c, n in lane.tally.items() if n and c in NOTICES]
        lead = lane.lead - leads[len(leads) // 2] if leads else 0
        if lead > max(max_wait, SECOND // 10) + 2 * lane.period:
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


CLOCK_JUMP = Finding(
    None, "clock_jump", "The clock of all sensors jumped, as when a bag loops. Started afresh."
)
