"""Every parameter of the three nodes, with its unit and range. Nodes and commands share them."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, fields
from typing import Any

from imu_array_ros.core.geodesy import are_places
from imu_array_ros.core.types import EARTH_RATE, GRAVITY, MAX_SENSORS
from imu_array_ros.errors import ImuArrayError, suggestion


def setting(
    default: Any,
    doc: str,
    unit: str = "",
    limits: tuple[float, float] | None = None,
    choices: tuple[str, ...] = (),
    convert: Callable[[Any], Any] | None = None,
) -> Any:
    """Declare a field of a `Settings` class. `convert` takes the place of the check of its type."""
    about = {"doc": doc, "unit": unit, "limits": limits, "choices": choices, "convert": convert}
    return field(default=default, metadata=about)


def _datum(value: Any) -> tuple[float, ...]:
    with suppress(TypeError, ValueError):
        numbers = tuple(float(each) for each in value if each != "")
        is_place = len(numbers) in (2, 3) and bool(are_places(*numbers[:2]))
        if not numbers or (is_place and all(abs(altitude) < 1e5 for altitude in numbers[2:])):
            return numbers
    raise ImuArrayError(
        f"Parameter 'datum' is {value!r}. Give latitude and longitude in degrees, and the altitude"
        " in m, as in [48.137, 11.575, 520.0]. Or leave it empty, for the first fix."
    )


def _typed(name: str, value: Any, default: Any) -> Any:
    kind = type(default)
    if kind is tuple and isinstance(value, list | tuple) and all(type(v) is str for v in value):
        return tuple(filter(None, value))  # ROS has no empty list, so [""] stands for it
    if kind is float and isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    if kind is not tuple and type(value) is kind:
        return value
    wanted = {
        bool: "true or false",
        int: "a whole number",
        float: "a number",
        str: "text",
        tuple: "a list of names, such as [/imu_1/data, /imu_2/data]",
    }
    raise ImuArrayError(f"Parameter '{name}' is {value!r}. Set it to {wanted[kind]}.")


@dataclass(frozen=True)
class Settings:
    """Checks the type and range of each field on construction."""

    def __post_init__(self) -> None:
        for spec in fields(self):
            value, convert = getattr(self, spec.name), spec.metadata["convert"]
            value = convert(value) if convert else _typed(spec.name, value, spec.default)
            object.__setattr__(self, spec.name, value)
            limits, choices = spec.metadata["limits"], spec.metadata["choices"]
            if limits and not limits[0] <= value <= limits[1]:
                span = f"{limits[0]:g} to {limits[1]:g} {spec.metadata['unit']}".strip()
                raise ImuArrayError(f"Parameter '{spec.name}' is {value}. Keep it within {span}.")
            if choices and value not in choices:
                raise ImuArrayError(
                    f"Parameter '{spec.name}' is '{value}'. {suggestion(value, choices)}"
                )


def _gravity() -> Any:
    return setting(GRAVITY, "Local gravity.", "m/s^2", (1.0, 30.0))


@dataclass(frozen=True)
class FusionSettings(Settings):
    """How K sensors become one."""

    weighting: str = setting(
        "inverse_variance",
        "Weigh sensors by their measured noise, or equally as in the paper.",
        choices=("inverse_variance", "equal"),
    )
    min_sensors: int = setting(
        1, "With fewer healthy sensors there is no output.", limits=(1, MAX_SENSORS)
    )
    max_wait: float = setting(
        -1.0,
        "How long a late sensor may delay an output. Negative: 0.05 s, or up to 0.25 s if slow"
        " sensors or time offsets need it.",
        "s",
        (-1.0, 5.0),
    )
    learn_mounting: bool = setting(
        True, "Use a sensor that is mounted another way, once motion has shown how."
    )
    reference: str = setting(
        "",
        "The best sensor's entry in topics. The array takes its axes, clock, gain and slow"
        " bias. If it is empty, the array learns how far to trust each sensor.",
    )
    gravity: float = _gravity()


@dataclass(frozen=True)
class NavigationSettings(Settings):
    """What the alignment and the INS must agree on."""

    gravity: float = _gravity()
    initial_yaw: float = setting(
        0.0, "Heading at the alignment, from east towards north.", "rad", (-math.tau, math.tau)
    )
    declination: float = setting(
        0.0,
        "By how much magnetic north lies east of true north. It matters only with magnetometers.",
        "rad",
        (-math.pi, math.pi),
    )
    datum: tuple[float, ...] = setting(
        (),
        "Latitude, longitude and altitude of the map's origin, in degrees and m. Empty: the first"
        " good fix.",
        convert=_datum,
    )
    earth_rate: float = setting(
        EARTH_RATE,
        "Earth's rate. It is not removed, but counted in the covariance. Use 0 in a simulator.",
        "rad/s",
        (0.0, 1e-3),
    )
    gain_sigma: float = setting(
        0.005,
        "Prior of the fused stream's scale errors and misalignments. Use 0 in a perfect simulator.",
        limits=(0.0, 0.2),
    )
    motion_bias_walk: float = setting(
        2e-4,
        "The gyro's bias walk in brisk motion. Use 0 in a perfect simulator.",
        "rad/s^2/sqrt(Hz)",
        (0.0, 0.01),
    )
    max_gyro_bias: float = setting(
        0.15, "A steady rate above this is a turn, not a bias.", "rad/s", (1e-6, 10.0)
    )
    rest_gyro_sigma: float = setting(
        0.02, "A gyro that scatters more than this is not at rest.", "rad/s", (1e-6, 10.0)
    )
    rest_accel_sigma: float = setting(
        0.15,
        "An accelerometer that scatters more than this is not at rest.",
        "m/s^2",
        (1e-6, 100.0),
    )


@dataclass(frozen=True)
class AlignmentSettings(NavigationSettings):
    """How tilt and bias are found."""

    duration: float = setting(5.0, "How long a rest the alignment averages.", "s", (0.5, 3600.0))
    assume_level: bool = setting(
        False, "The array is level, so all three accelerometer biases can be estimated."
    )
    initial_yaw_sigma: float = setting(
        math.pi / math.sqrt(3),
        "Uncertainty of initial_yaw. The default says that the heading is unknown.",
        "rad",
        (1e-9, 10.0),
    )
    accel_bias_sigma: float = setting(
        0.0,
        "Prior of the fused accelerometer bias, which sets the tilt's uncertainty."
        " 0: take it from the virtual IMU.",
        "m/s^2",
        (0.0, 5.0),
    )
    learn_bias: bool = setting(True, "Go on learning the bias after the alignment.")
    require_rest: bool = setting(False, "Hold imu_array/data back until a full rest.")


@dataclass(frozen=True)
class InsSettings(NavigationSettings):
    """How the array is dead-reckoned."""

    compensate_bias: bool = setting(
        True, "Remove the aligned bias. False leaves it in, as in the paper's experiment."
    )
    zero_velocity_updates: bool = setting(
        False, "Correct the state with zero velocity and zero rate whenever the array rests."
    )
    two_d_mode: bool = setting(False, "Publish a height, a roll and a pitch of zero.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.zero_velocity_updates and not self.compensate_bias:
            raise ImuArrayError(
                "Parameter 'zero_velocity_updates' corrects the bias that 'compensate_bias:=false'"
                " leaves in. Drop one of the two."
            )
