"""A recording's side streams, fed to a filter offline as a node's subscriptions feed it live."""

from dataclasses import dataclass

from imu_array_ros.core.navigation.aided import AidedFilter
from imu_array_ros.core.navigation.feed import Feed
from imu_array_ros.core.types import SECOND, Finding
from imu_array_ros.errors import ImuArrayError
from imu_array_ros.files.parameters import ConsumerParameters
from imu_array_ros.recordings.recording import Recording
from imu_array_ros.recordings.side_streams import Twists

UNSTAMPED_TWIST = "geometry_msgs/msg/Twist"


@dataclass
class _Warning:
    text: str
    first: float  # s
    last: float = 0.0

    def __str__(self) -> str:
        return f"{self.text} (First at {self.first:.1f} s, last at {self.last:.1f} s.)"


class Aiding:
    """Call `until` before each sample. It also collects the warnings that a node would show."""

    def __init__(
        self,
        recording: Recording,
        core: AidedFilter,
        parameters: ConsumerParameters,
        array_frame: str,
        twists: Twists | None = None,
    ) -> None:
        """`twists` is the odometry, if it is not the recording's `odometry_topic`."""
        self.feeds: list[Feed] = []
        self._recording, self._core = recording, core
        self._first: int | None = None
        self._look_at = 0
        self._warned: dict[str, _Warning] = {}
        self._set_up: list[Finding] = []
        if parameters.motion_topic:
            self._add_motion_topic(parameters.motion_topic)
        if twists is None and parameters.odometry_topic:
            twists = recording.twists(parameters.odometry_topic)
        if twists is not None:
            self._add_odometry(twists)
        self.twists = twists
        core.place(recording.tree, array_frame, twists.frame if twists else "")

    def _add_odometry(self, twists: Twists) -> None:
        if twists.kind == UNSTAMPED_TWIST:
            raise ImuArrayError(
                f"{twists.name} is a {twists.kind}, which is a command and no measurement. Give an"
                " Odometry or TwistWithCovarianceStamped topic, and use this one as motion_topic."
            )
        self.feeds.append(Feed(twists.stamps, twists.values, self._core.use_odometry().tell))

    def _add_motion_topic(self, topic: str) -> None:
        try:
            twists = self._recording.twists(topic)
        except ImuArrayError as error:  # a robot's parameter file may name more than was recorded
            self._set_up.append(Finding(None, "motion_topic", f"motion_topic is unused. {error}"))
        else:
            self.feeds.append(Feed(twists.stamps, twists.values, self._core.tell_motion))

    def until(self, stamp: int) -> None:
        for feed in self.feeds:
            feed.until(stamp)
        if not 0 < self._look_at - stamp <= SECOND:
            self._look_at = stamp + SECOND // 4
            self._note_warnings(stamp)

    def _note_warnings(self, stamp: int) -> None:
        self._first = stamp if self._first is None else self._first
        seconds = (stamp - self._first) / SECOND
        for code, text in self._core.warnings().items():
            self._warned.setdefault(code, _Warning(text, seconds)).last = seconds

    def findings(self) -> list[Finding]:
        """Return each kind of warning once, as it was first given."""
        return self._set_up + [
            Finding(None, code, str(each)) for code, each in self._warned.items()
        ]
