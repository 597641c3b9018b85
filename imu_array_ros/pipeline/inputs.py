"""The kinds of input beside the IMUs. Topics, bags, tables, the player, the flags and the API all
read this table."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from imu_array_ros.core.navigation.aided import AidedFilter
from imu_array_ros.core.types import Row
from imu_array_ros.wire import readings, topics
from imu_array_ros.wire.readings import Reading

Tell = Callable[[int, Row], None]
"""Takes a stamp and the values of one reading."""


@dataclass(frozen=True, eq=False)
class InputKind:
    name: str
    """Of its flag, of its keyword in the API, and of its aid."""
    parameter: str
    """It names the topic. Offline, it may name a table instead."""
    message_types: tuple[str, ...]
    """If a topic is published with several, the first counts."""
    decode: Callable[[bytes, str], Reading]
    columns: Mapping[str, str]
    """The values of a reading: each one's name in a table, and the quantity whose units it has."""
    needed: int
    """So many of the first values must be there. The others may be NaN. If a table lacks the
    column of one, it is 0."""
    connect: Callable[[AidedFilter], Tell] | None
    """Makes a filter use this input. None: the fusion takes it."""
    flag_help: str = ""
    """What its flag says it is. Without this, it has neither a flag nor a keyword."""
    own_output: str = ""
    """The array's own topic of such a type, which must not be fed back."""
    when_silent: str = ""
    """What silence on its topic costs, unless its aid says so."""
    is_dispensable: bool = False
    """A recording that lacks it gets a warning, and no error."""
    frame_parameter: str = ""
    """It names the source's frame, in place of the one in its messages."""
    own_keyword: str = ""
    """Its keyword in the API, if that is not its name."""
    may_be_cut: bool = False
    """An array for the API may end after any of its columns, and not only after the needed ones."""
    takes_nan: bool = False
    """Its source sends NaN to say that it has nothing, so a recording keeps such readings."""

    @property
    def keyword(self) -> str:
        return self.own_keyword or self.name

    def given_frame(self, settings: object) -> str:
        return str(getattr(settings, self.frame_parameter, ""))

    def frame_warnings(self, source: str, settings: object) -> dict[str, str]:
        """Return a code and its text if, for messages that name no frame, one is assumed."""
        assumed, parameter = getattr(settings, "base_frame", ""), self.frame_parameter
        if not (assumed and parameter) or self.given_frame(settings):
            return {}
        return {
            parameter: f"The messages of {source} name no frame, so they are taken to be in"
            f" {assumed}. If that is right, set {parameter} to {assumed}. If the sensor is turned"
            " or has z down, set it to the sensor's frame, and publish that on /tf_static."
        }

    @property
    def needed_columns(self) -> list[str]:
        return list(self.columns)[: self.needed]

    @property
    def layout(self) -> str:
        """Return such as "the columns t,vx, and perhaps vy,vz"."""
        others = ",".join(list(self.columns)[self.needed :])
        needed = ",".join(["t", *self.needed_columns])
        return f"the columns {needed}" + f", and perhaps {others}" * bool(others)

    @property
    def type_names(self) -> str:
        """Return such as "Odometry, TwistStamped or Twist"."""
        *others, last = (each.rpartition("/")[2] for each in self.message_types)
        return f"{', '.join(others)} or {last}" if others else last


_TWIST = dict.fromkeys(("vx", "vy", "vz"), "speed") | dict.fromkeys(("wx", "wy", "wz"), "gyro")

MAGNETOMETER = InputKind(
    name="magnetometer",
    parameter="magnetometer_topics",
    message_types=(readings.FIELD_TYPE,),
    decode=readings.decode_field,
    columns=dict.fromkeys(("mx", "my", "mz"), "mag"),
    needed=3,
    connect=None,
    own_output=topics.MAG,
)
MOTION = InputKind(
    name="motion",
    parameter="motion_topic",
    message_types=(*readings.MEASURED_TWISTS, readings.TWIST_TYPE),
    decode=readings.decode_twist,
    columns=_TWIST,
    needed=1,
    connect=lambda core: core.tell_motion,
    when_silent="steady travel may be mistaken for rest",
    is_dispensable=True,
)
ODOMETRY = InputKind(
    name="odometry",
    parameter="odometry_topic",
    message_types=readings.MEASURED_TWISTS,
    decode=readings.decode_twist,
    columns=_TWIST,
    needed=1,
    connect=lambda core: core.use_odometry().tell,
    flag_help="this measured twist, in m/s and rad/s",
    own_output=topics.ODOM,
    frame_parameter="twist_frame",
)
FIX = InputKind(
    name="fix",
    parameter="fix_topic",
    message_types=(readings.FIX_TYPE,),
    decode=readings.decode_fix,
    columns=dict.fromkeys(("latitude", "longitude", "altitude", "sigma"), ""),
    needed=2,
    connect=lambda core: core.use_fixes().tell,
    flag_help="these GNSS fixes, in degrees and m",
    own_output=topics.FIX,
    own_keyword="fixes",
    may_be_cut=True,
    takes_nan=True,
)
KINDS = [MAGNETOMETER, MOTION, ODOMETRY, FIX]


def of_filters() -> list[InputKind]:
    """Return the kinds that the alignment and the INS take. Each has one source."""
    return [kind for kind in KINDS if kind.connect]


def with_flags() -> list[InputKind]:
    return [kind for kind in KINDS if kind.flag_help]
