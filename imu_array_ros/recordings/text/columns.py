"""A column's name, taken apart into sensor, quantity, axis, unit and the kind of copy it is."""

import math
import re
from dataclasses import dataclass, replace

from imu_array_ros.core.types import GRAVITY

TIME_UNITS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
GYRO_UNITS = {"rad/s": 1.0, "deg/s": math.pi / 180}
ACCEL_UNITS = {"m/s2": 1.0, "g": GRAVITY, "mg": GRAVITY / 1000}
FIELD_UNITS = {"T": 1.0, "mT": 1e-3, "uT": 1e-6, "nT": 1e-9, "gauss": 1e-4, "mG": 1e-7}
SPEED_UNITS = {"m/s": 1.0, "km/h": 1 / 3.6, "mph": 0.44704}
LONGEST_NAME = 200

_SPELLINGS = {
    "time": {
        "s": "s|secs?|seconds?",
        "ms": "ms|msec|millis(econds?)?",
        "us": "[uµμ]s(ec)?|micros(econds?)?",
        "ns": "ns|nsecs?|nanos(ec(onds?)?)?",
    },
    "gyro": {
        "rad/s": "rad(ians?)?((per|p)?s(ec)?1?)?",
        "deg/s": "(deg(rees?)?|°|º)((per|p)?s(ec)?1?)?|dps",
    },
    "accel": {"m/s2": "m(per|p)?s(ec)?(2|²|s|\u207b²)", "g": "g", "mg": "mg"},
    "mag": {
        "T": "t|tesla",
        "mT": "mt|millitesla",
        "uT": "[uµμ]t|microtesla",
        "nT": "nt|nanotesla",
        "gauss": "g|ga|gs|gauss",
        "mG": "mg|mgauss|milligauss",
    },
    "speed": {"m/s": "m(per|p)?s(ec)?1?", "km/h": "km(per|p)?h|kph", "mph": "mph"},
}
QUANTITIES = tuple(_SPELLINGS)
"""Those whose units are known."""
_ANYWHERE = {
    "gyro": r"gyroscope|gyros(?![a-wyz])|gyro|gyr|omega|角速度"
    r"|ang(?:ular)?[ _]?(?:velocity|vel|rate)|rotation[ _]?rate",
    "accel": "accelerometer|acceleration|accel|accl|acc|加速度",
    "": "timestamp|time|stamp|elapsed|raw|filtered|filt|uncalibrated|total|free|user|linear",
    "time": "时间戳?|時間|時刻",
}
"""Words that count even in the middle of another, since letter case must make no difference."""
_SPLITTER = re.compile("|".join(f"({pattern})" for pattern in _ANYWHERE.values()))
_LETTERS = {"w": "gyro", "g": "gyro", "rate": "gyro", "a": "accel", "f": "accel"}
_SHORT = re.compile(r"(.*\d)?([wgaf]|rate)?(\d*)([xyz])([wga])?(\d*)")
_MAGNETOMETER = re.compile(
    r"magnetometer|magnetic|compass|磁场|mag(?:net|n)?(?=raw|[^a-w]|$)"
    r"|(?<![a-z])m(?=_?\d*[xyz](?![a-z]))"
)
_TOPIC = re.compile(r"(/.+)/(angular_velocity|linear_acceleration|magnetic_field|vector|header)/")
_BRACKET = re.compile(r"(?:\[([^\[\]]*)\]|\(((?:[^()]|\([^()]*\))*)\))$")

WITHOUT_GRAVITY, DERIVED = 4, 5
_RANKS = {
    -1: "total",
    0: "field axis vector header",
    1: "raw uncalibrated uncal calibrated cal",
    2: "linear lin",
    3: "filtered filt lpf smooth smoothed kalman",
    WITHOUT_GRAVITY: "free user",
    DERIVED: "bias offset covariance cov variance var std sd sigma mean avg min max error integral"
    " clipping delta dt relative angular angle world global earth setpoint"
    " ids inconsistency healthy priority debug dbg",
}
"""Words that tell copies of one quantity apart. The copy of the lowest rank is read."""
_RANK_OF = {word: rank for rank, words in _RANKS.items() for word in words.split()}
_TIMES = ["t", "timestamp", "time", "stamp", "ts", "elapsed"]
_ROLES = {
    "counter": r"(packet|sample|frame)?(counter|count|index|idx|number|no)|seq|samples?|packet|n",
    "id": r"(sensor|imu|device|node|frame)(id|name|index|idx|number|no|type)|id|sensor|imu|device"
    r"|node|i|inst(ance)?|addr(ess)?|mac|channel|type|设备名称",
}


@dataclass(frozen=True)
class Column:
    """`role` is gyro, accel, mag, time, nanoseconds, counter, id, or empty."""

    index: int
    label: str
    key: str = ""  # the name in lower case, without its unit and punctuation
    role: str = ""
    sensor: str = ""
    axis: int | None = None
    unit: str | None = None  # a key of the tables above, or the header's own word if it is none
    rank: float = 0

    def __str__(self) -> str:
        return f"'{self.label}'" if self.label else f"#{self.index + 1}"


def unit_of(text: str, role: str) -> str | None:
    squeezed = re.sub(r"[\s_/^*·.()\-]", "", text.lower())
    return next((u for u, each in _SPELLINGS[role].items() if re.fullmatch(each, squeezed)), None)


def _words(text: str) -> list[str]:
    def spaced(match: re.Match[str]) -> str:
        return f" {list(_ANYWHERE)[(match.lastindex or 1) - 1] or match[0]} "

    return re.findall(r"(?:[^\W_]|°)+", _SPLITTER.sub(spaced, text))


def _take_unit(words: list[str], role: str) -> str | None:
    """Remove the longest run of words that spells a unit."""
    for length in (3, 2, 1):
        for start in range(len(words) - length, -1, -1):
            if unit := unit_of("".join(words[start : start + length]), role):
                del words[start : start + length]
                return unit
    return None


def _take_quantity(words: list[str]) -> tuple[str, int | None]:
    """Remove the words for a triad and an axis. Digits beside them stay, as the sensor's name."""
    role, axis = next((word for word in words if word in ("gyro", "accel")), ""), None
    if role:
        words.remove(role)
    for place, word in reversed(list(enumerate(words))):
        if short := _SHORT.fullmatch(word):
            before, letter, digits, name, after, more = short.groups("")
            role, axis = role or _LETTERS.get(letter or after, ""), "xyz".index(name)
            words[place : place + 1] = filter(None, [before, digits, more])
            break
    for place, word in enumerate(words if axis is not None and not role else []):
        if (letter := word.rstrip("0123456789")) in _LETTERS:
            words[place : place + 1] = filter(None, [word[len(letter) :]])
            return _LETTERS[letter], axis
    return role, axis


def _as_time(column: Column, words: list[str]) -> Column:
    """Rank the clocks: a header's stamp, the device's, one with a unit, and then by name."""
    if column.key in ("sampletimefine", "timestampsample"):
        words.clear()
        return replace(column, role="time", rank=1)
    names = [word for word in _TIMES if word in words]
    unit = _take_unit(words, "time")
    if not (names or (unit and not words and column.key != "second")):
        return column
    rank = 3 + _TIMES.index(names[0]) if names else 9
    rank = 0 if "header" in words else 2 if (unit or column.unit) and rank < 6 else rank
    words[:] = [word for word in words if word not in names]
    is_part = unit == "ns" and rank in (0, 6, 9)
    stated = column.unit and (unit_of(column.unit, "time") or column.unit)
    return replace(
        column, role="nanoseconds" if is_part else "time", unit=stated or unit, rank=rank
    )


def parse(index: int, cell: str) -> Column:
    label = cell.strip()[:LONGEST_NAME]
    text, inside = label.lower(), ""
    if bracket := _BRACKET.search(text):
        text, inside = text[: bracket.start()], (bracket[1] or bracket[2] or "").strip()
    topic = _TOPIC.match(text)
    field = text[topic.end(1) :] if topic else text
    words = _words(field)
    key = re.sub(r"^(field)?(header)?(?=.)", "", re.sub(r"[\W_]", "", text))
    role, axis = _take_quantity(words)
    if not role and _MAGNETOMETER.search(field):
        words = _words(_MAGNETOMETER.sub(" ", field))
        if not set(words) & set(_TIMES):
            role, axis = "mag", _take_quantity(words)[1]
        else:
            words = _words(field)
    if inside in ("0", "1", "2") and axis is None:
        axis, inside = int(inside), ""
    column = Column(index, label, key, role, "", axis, inside or None)
    if role:
        stated = inside and (unit_of(inside, role) or inside)
        column = replace(column, unit=stated or _take_unit(words, role))
    elif axis is None:
        for name, pattern in _ROLES.items():
            if re.fullmatch(pattern, key):
                return replace(column, role=name)
        column = _as_time(column, words)
    rank = max((_RANK_OF[word] for word in words if _RANK_OF.get(word)), default=0)
    sensor = label[: topic.end(1)] if topic else "_".join(w for w in words if w not in _RANK_OF)
    if column.role in ("time", "nanoseconds"):
        return replace(column, sensor=sensor, role=column.role * (rank < DERIVED))
    return replace(column, sensor=sensor, rank=rank)
