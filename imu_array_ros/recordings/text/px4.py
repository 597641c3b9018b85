"""Which of the many tables of a PX4 log hold its IMUs and magnetometers.

A log has each IMU twice: raw, in sensor_gyro and sensor_accel, and integrated, in vehicle_imu.
By default both are logged too slowly to be of use, and only sensor_combined, which is the one
IMU that the autopilot has selected, comes at its full rate.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from imu_array_ros.errors import ImuArrayError
from imu_array_ros.recordings.text.layout import TriadColumns, triads_of
from imu_array_ros.recordings.text.numbers import number
from imu_array_ros.recordings.text.sources import PX4_TOPICS, Source, converted
from imu_array_ros.recordings.text.table import Table

USABLE_IMU_RATE = 20.0
"""Hz. PX4 thins its topics without a filter, so at 1 to 10 Hz they miss most of the motion."""
USABLE_MAGNETOMETER_RATE = 5.0
MICROSECONDS = 1e6
_NAME = re.compile(rf"(.+)_({'|'.join(PX4_TOPICS)})_(\d+)")
_INTEGRALS = ("delta_angle", "delta_velocity")


def _rate(table: Table) -> float:
    """Return the rate in Hz. The first column is the time in microseconds."""
    steps = np.diff([number(cells[0]) for cells in table.probe])
    steps = steps[steps > 0]
    return MICROSECONDS / float(np.median(steps)) if len(steps) else 0.0


def _as_rates(table: Table) -> Iterator[list[object]]:
    """Divide the integrals of vehicle_imu by their intervals, and stamp them at the middle."""
    yield ["timestamp", *(f"{q}[{i}]" for q in ("gyro_rad", "accel_m_s2") for i in range(3))]
    labels = [column.label for column in table.columns]
    for _, line in table.data_lines():
        row = dict(zip(labels, map(number, table.split(line)), strict=False))
        try:
            stamp = round(row["timestamp_sample"] - row["delta_angle_dt"] / 2)
            rates = [
                row[f"{name}[{i}]"] / row[f"{name}_dt"] * MICROSECONDS
                for name in _INTEGRALS
                for i in range(3)
            ]
            yield [stamp, *rates]
        except (KeyError, ValueError, OverflowError, ZeroDivisionError):
            yield ["unreadable"]


def _with_role(table: Table, role: str, unit: str) -> Table:
    """Say what the columns x, y and z hold."""
    table.columns = [
        replace(column, role=role, unit=unit) if column.key in ("x", "y", "z") else column
        for column in table.columns
    ]
    return table


class Px4Log:
    """The tables that share a folder and the start of their names."""

    def __init__(self, folder: Path, name: str) -> None:
        self.folder, self.name = folder, name
        self.topics: dict[str, dict[int, Table]] = {topic: {} for topic in PX4_TOPICS}
        self.note = ""
        """Why IMUs were passed over, once `imus` has been called."""

    def owns(self, source: Source) -> bool:
        pattern = re.escape(self.name) + r"_[a-z0-9_]+_\d+"
        is_named = source.path.parent == self.folder and re.fullmatch(pattern, source.path.stem)
        # The tables of a second log, such as run_2 beside run, have a digit next.
        return bool(is_named) and source.path.stem[len(self.name) + 1].isalpha()

    def _raw_imus(self) -> dict[str, list[Table]]:
        """PX4 itself pairs a gyro with the accelerometer of the same instance."""
        gyros, accels = self.topics["sensor_gyro"], self.topics["sensor_accel"]
        return {
            f"{self.name}_sensor_{n}": [
                _with_role(gyros[n], "gyro", "rad/s"),
                _with_role(accels[n], "accel", "m/s2"),
            ]
            for n in sorted(gyros.keys() & accels.keys())
        }

    def imus(self) -> dict[str, list[TriadColumns]]:
        """Return the triads of each IMU by its name. No IMU is taken twice."""

        def usable(tables: list[Table]) -> bool:
            return min(map(_rate, tables)) >= USABLE_IMU_RATE

        raw = self._raw_imus()
        combined, integrated = (
            {table.path.stem: [table] for table in self.topics[topic].values()}
            for topic in ("sensor_combined", "vehicle_imu")
        )
        fast = [{n: each for n, each in imus.items() if usable(each)} for imus in (raw, integrated)]
        chosen = max([combined, *fast], key=len) or raw or integrated
        if (count := max(len(raw), len(integrated))) > len(chosen):
            self.note = (
                f"The PX4 log {self.name} has {count} IMUs, but only {len(chosen)} at"
                f" {USABLE_IMU_RATE:g} Hz or more. To log them all, put the lines 'sensor_gyro 5'"
                " and 'sensor_accel 5' into etc/logging/logger_topics.txt on the SD card. PX4 then"
                " logs nothing but the topics in that file. So also list those of this log, which"
                " 'ulog_info' prints, and delete the file to get the usual log back."
            )
        for name in chosen.keys() & integrated.keys():
            (table,) = chosen[name]
            chosen[name] = [Table(converted(table.path, _as_rates(table)))]
        return {
            name: [triad for table in tables for triad in triads_of(table)]
            for name, tables in chosen.items()
        }

    def magnetometers(self) -> list[Table]:
        """Return the raw magnetometers, or the calibrated ones if the raw ones are slow."""
        raw = [_with_role(table, "mag", "gauss") for table in self.topics["sensor_mag"].values()]
        calibrated = list(self.topics["vehicle_magnetometer"].values())
        fast = [table for table in raw if _rate(table) >= USABLE_MAGNETOMETER_RATE]
        return max(calibrated, fast, key=len) or raw


def logs_among(sources: list[Source]) -> list[Px4Log]:
    logs: dict[tuple[Path, str], Px4Log] = {}
    for source in sources:
        if not (match := _NAME.fullmatch(source.path.stem)):
            continue
        try:
            table = Table(source)
        except ImuArrayError:  # it is refused or listed along with the other files
            continue
        if table.columns[0].key == "timestamp":
            key = source.path.parent, match[1]
            logs.setdefault(key, Px4Log(*key)).topics[match[2]][int(match[3])] = table
    return list(logs.values())
