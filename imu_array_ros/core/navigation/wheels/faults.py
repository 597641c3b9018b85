"""What can be wrong with odometry, and what the user is told of it."""

from enum import Enum


class Fault(Enum):
    """The value is the code of the warning."""

    SILENT = "odometry_silent"
    INVALID = "odometry_invalid"
    STAMPS = "odometry_stamps"
    FROZEN = "odometry_frozen"
    SLIP = "odometry_slip"
    LIFTED = "odometry_lifted"
    SIGN = "odometry_sign"
    UNIT = "odometry_unit"
    FRAME = "odometry_frame"
    TURN = "turn_mismatch"
    BACKWARDS = "odometry_backwards"


UNITS = {"km/h": 3.6, "mph": 2.237, "ft/s": 3.281, "cm/s": 100.0}
"""What a speed in each unit reads for 1 m/s."""
UNIT_TOLERANCE = 0.04
"""A factor within this share of a unit's is called by that unit's name."""

_TEXTS = {
    Fault.SILENT: (
        "The odometry is silent, or gives no possible speed, so the IMUs bridge its speed. Check"
        " its topic, its publisher, and that it is in m/s."
    ),
    Fault.INVALID: (
        "The odometry's messages come, but their forward speed is NaN or infinite, so the IMUs"
        " bridge it. See why its driver has no measurement, as a DVL out of reach of the bottom."
    ),
    Fault.STAMPS: (
        "The odometry's stamps are more than 2 s from those of the IMUs, or do not advance, so it"
        " is not used. Stamp both with the same clock."
    ),
    Fault.FROZEN: (
        "The odometry is frozen: it repeats one twist while the IMUs feel the speed change."
        " Restart its driver. If it is the command and no measurement, use the encoders instead."
    ),
    Fault.SLIP: (
        "The wheels slip, or spin against an obstacle: their speed contradicts the IMUs. If that"
        " lasts on free, firm ground, check the odometry's unit, and that the IMUs are fixed"
        " firmly."
    ),
    Fault.LIFTED: (
        "The robot is lifted or carried: it moves in a way that its wheels do not show. The"
        " position does not follow that, so set the pose afterwards. If it is driving, its odometry"
        " is frozen at zero; then restart that driver."
    ),
    Fault.SIGN: (
        "The IMUs feel the robot move against the odometry's speed. Give the speed a sign, with"
        " forward positive. If it has one, the array's pose in TF is half a turn off."
    ),
    Fault.FRAME: (
        "The odometry's twist is in the world's axes: its direction turns with the robot. Publish"
        " it in the robot's own axes, with x forward."
    ),
    Fault.TURN: (
        "The gyros and the wheels disagree about the sign of a turn. Either the odometry's rate of"
        " turn has the wrong sign, or the gyros' vertical axis does. Turn the robot to the left:"
        " both must be positive about the upward axis. The heading follows the gyros."
    ),
    Fault.BACKWARDS: (
        "The odometry's forward is the array's -x. Either the array faces backwards, which is"
        " fine, or the speed has the wrong sign. Put the array's frame into TF to settle that."
    ),
}


def describe(fault: Fault, scale: float) -> str:
    """Return the cause and the cure. `scale` is the odometry's speed over the true one."""
    if fault is not Fault.UNIT:
        return _TEXTS[fault]
    names = [name for name, factor in UNITS.items() if abs(scale / factor - 1) < UNIT_TOLERANCE]
    cause = f"It seems to be in {names[0]}" if names else "Check its unit and the wheels' radius"
    return (
        f"The odometry reads {scale:.2g} times the true speed. {cause}."
        " Publish the true speed in m/s."
    )
