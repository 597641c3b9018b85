"""How a recording is to be read."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ReadOptions:
    """`start` and `end` count seconds from the first message. Units override the recording's."""

    topics: tuple[str, ...] = ()
    start: float | None = None
    end: float | None = None
    time_unit: str | None = None
    gyro_unit: str | None = None
    accel_unit: str | None = None
    sample_rate: float | None = None
    columns: str = ""
    ignore_absent: tuple[str, ...] = ()
