"""Which column of a table is which, and the units that its header states."""

import math
import re
from dataclasses import dataclass

from imu_array_ros.core.types import GRAVITY

TIME_UNITS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
GYRO_UNITS = {"rad/s": 1.0, "deg/s": math.pi / 180}
ACCEL_UNITS = {"m/s2": 1.0, "g": GRAVITY, "mg": GRAVITY / 1000}

_SPELLINGS = {
    "s": "s|secs?|seconds?",
    "ms": "ms|msec|millis(econds?)?",
    "us": "[uµμ]s(ec)?|micros(econds?)?",
    "ns": "ns|nsec|nanos(econds?)?",
    "rad/s": "rad(ians?)?(per|p)?s(ec)?1?",
    "deg/s": "(deg(rees?)?|°|º)(per|p)?s(ec)?1?|dps",
    "m/s2": "m(per|p)?s(ec)?(2|²|s|\u207b²)",
    "g": "g",
    "mg": "mg",
}
_GYRO = r"(w|g|gyr|gyro|gyros|gyroscope|omega|rate|angvel|angularvelocity|angularrate|wrss)"
_ACCEL = r"(a|f|acc|accel|accl|acceleration|accelerometer|linacc|linearacceleration|arss)"
_TIMES = (
    "headerstamp",
    "headerstampsec",
    "headerstampsecs",
    "sampletimefine",
    "t",
    "timestamp",
    "time",
    "stamp",
    "ts",
    "sec",
    "secs",
    "seconds",
    "secondselapsed",
    "elapsed",
    "elapsedtime",
    "millis",
    "micros",
)


@dataclass(frozen=True)
class Column:
    index: int
    name: str  # lower case, letters and digits only
    unit: str | None  # a key of the tables above, or the header's own word if it is none


def _unit(text: str) -> str | None:
    squeezed = re.sub(r"[\s_/^*·.\-]", "", text)
    return next((u for u, pattern in _SPELLINGS.items() if re.fullmatch(pattern, squeezed)), None)


def _column(index: int, cell: str) -> Column:
    text, unit = cell.strip().lower(), None
    if bracket := re.search(r"[\[(]([^\])]*)[\])]$", text):
        text, unit = text[: bracket.start()], _unit(bracket[1]) or bracket[1].strip()
    elif "header" not in text:  # in a ROS header, sec and nanosec are fields, not units
        for gap in re.finditer(r"[_ ]", text):
            if unit := _unit(text[gap.end() :]):
                text = text[: gap.start()]
                break
    name = re.sub(r"^(field|imu)(?=.)", "", re.sub(r"[^a-z0-9]", "", text))
    return Column(index, name, unit or _unit(name))


class Header:
    """The recognised columns of one line. `gyro` and `accel` have all axes or none."""

    def __init__(self, cells: list[str]) -> None:
        columns = [_column(i, cell) for i, cell in enumerate(cells) if len(cell) < 100]
        self.width = max((c.index + 1 for c in columns if c.name), default=0)
        self.by_name = {column.name: column for column in reversed(columns)}
        self.repeated = ""
        self.gyro, self.accel = self._triad(columns, _GYRO), self._triad(columns, _ACCEL)
        self.free_acceleration = "freeaccx" in self.by_name or "freeacce" in self.by_name
        self.times = [self.by_name[name] for name in _TIMES if name in self.by_name]
        parts = ("headerstampnanosec", "headerstampnsecs", "nanosec", "nsec", "nsecs")
        self.nanoseconds = next((self.by_name[n] for n in parts if n in self.by_name), None)

    @property
    def recognised(self) -> bool:
        return bool(self.gyro or self.accel or "packetcounter" in self.by_name)

    def _triad(self, columns: list[Column], pattern: str) -> list[Column]:
        found = [
            [c for c in columns if re.fullmatch(f"{pattern}{axis}|{axis}{pattern}", c.name)]
            for axis in "xyz"
        ]
        if not all(found):
            return []
        for each in found:
            if len(each) > 1:
                self.repeated = each[1].name
        return [each[0] for each in found]
