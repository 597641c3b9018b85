"""The sensors of tables, merged into the order in which their samples would have arrived."""

import heapq
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from operator import itemgetter
from pathlib import Path

from imu_array_ros.core.types import SECOND, Finding, Message
from imu_array_ros.errors import ImuArrayError
from imu_array_ros.files.ownership import is_stream_output
from imu_array_ros.files.text import topic_name
from imu_array_ros.recordings.recording import (
    ASSUMED_UNITS,
    DOWNWARD_AXES,
    ReadOptions,
    Recording,
    absolute,
)
from imu_array_ros.recordings.side_streams import SideStream
from imu_array_ros.recordings.text.arrivals import origin_shifts, timelines_of
from imu_array_ros.recordings.text.finding import Contents, Found, OtherContent, contents_of
from imu_array_ros.recordings.text.layout import TriadColumns, triads_of
from imu_array_ros.recordings.text.sensor import NoRows, TextSensor
from imu_array_ros.recordings.text.side_tables import read_fields
from imu_array_ros.recordings.text.table import NotATable

CONVERTED_SUFFIXES = (".xlsx", ".xlsm", ".ulg")
LONGEST_PAUSE = 10 * SECOND
"""A sensor that resumes this long after half of the files have ended is on another clock."""
MOST_NAMED = 8
_NO_SENSOR = re.compile(r"licen[cs]e|notice|readme|simulated|(ground[ _-]?)?truth|gt", re.I)
"""The names of files that lie beside recordings and are no sensor, whatever they hold."""


def _some(names: list[str]) -> str:
    more = f" and {len(names) - MOST_NAMED} more" * (len(names) > MOST_NAMED)
    return ", ".join(names[:MOST_NAMED]) + more


def _most_telling(refusals: list[ImuArrayError]) -> ImuArrayError:
    """Of a folder's files, one that holds a part of an IMU explains most."""
    return min(
        refusals,
        key=lambda r: (isinstance(r, OtherContent), "gravity" not in str(r), "no header" in str(r)),
    )


class TextRecording(Recording):
    """Text files, workbooks and PX4 logs."""

    def __init__(
        self, paths: list[Path], files: list[Path], named: list[Path], options: ReadOptions
    ) -> None:
        """Of `files`, those that were not `named` but found in a folder may be other things."""
        super().__init__(paths, options)
        self._sensors: list[TextSensor] = []
        files = self._without_outputs(files, named)
        self.sources += files
        contents = self._contents(files, named)
        found = contents.sensors()
        self._pass_over(contents.unused, named, found)
        self._open_sensors(found)
        self._refuse_unused_flags()
        self._tell_what_was_taken()
        self.taken += contents.notes
        for file in contents.damaged:
            self.warn(None, f"cut {file}", f"{file} is damaged. What is readable is used.")
        self._magnetometer_tables = contents.magnetometers
        self._timelines = timelines_of(self._sensors)
        self._shifts: dict[tuple[int, ...], list[int]] = {}
        self.count = sum(sensor.count for sensor in self._sensors)

    @property
    def warnings(self) -> list[Finding]:
        """Include the rows that were left out so far, also if the reading stopped early."""
        of_rows = [
            replace(finding, sensor=name)
            for name, sensor in zip(self.names, self._sensors, strict=True)
            for stream in sensor.streams
            for finding in stream.problems()
        ]
        return super().warnings + of_rows

    def _without_outputs(self, files: list[Path], named: list[Path]) -> list[Path]:
        files = [f for f in files if f in named or not _NO_SENSOR.fullmatch(f.stem)]
        ours = [file for file in files if file not in named and is_stream_output(file)]
        if len(ours) == len(files):
            return files
        for file in ours:
            message = f"Skipped: {file} is an output of imu-array, not one more sensor."
            self.warn(None, f"skipped {topic_name(file.stem)}", message)
        return [file for file in files if file not in ours]

    def _contents(self, files: list[Path], named: list[Path]) -> Contents:
        """Prefer a folder's text files: a workbook or log beside them usually holds the same."""
        spare = [f for f in files if f not in named and f.suffix.lower() in CONVERTED_SUFFIXES]
        contents = contents_of([f for f in files if f not in spare], self.options.columns)
        if spare and not contents.found:
            return contents_of(files, self.options.columns)
        if spare:
            contents.notes.append(
                f"Not read, since the text files hold the IMUs: {_some([f.name for f in spare])}."
                " To read such a file too, name it on the command line."
            )
        return contents

    def _pass_over(
        self, unused: dict[Path, ImuArrayError], named: list[Path], found: dict[str, Found]
    ) -> None:
        """Note the files that hold no sensor, or refuse them if the user meant them to hold one."""
        asked = {absolute(topic) for topic in self.options.topics}
        for file, refusal in unused.items():
            is_broken_imu = not isinstance(refusal, NotATable)
            is_side_table = bool(found) and isinstance(refusal, OtherContent)
            is_chosen = file in named and len(named) < 3 and not is_side_table
            is_missed = topic_name(file.stem) in asked - set(found)
            if is_missed or (not asked and (is_broken_imu or is_chosen)):
                raise refusal
        if not found and unused:
            raise _most_telling(list(unused.values()))
        if not found:
            raise ImuArrayError(
                f"{self.label} holds no bag, PX4 log, workbook or text table. Check the path."
            )
        # Other sheets of a workbook, and the many files of an export, are normal.
        unknown = [f for f, why in unused.items() if f.exists() and type(why) is not OtherContent]
        has_halves = any(own.gyro.table is not own.accel.table for own in found.values())
        warned = [] if len(unknown) > 2 or has_halves or asked else unknown
        for file in warned:
            self.warn(None, f"skipped {topic_name(file.stem)}", f"Skipped: {unused[file]}")
        if names := [file.name for file in unused if file not in warned]:
            self.taken.append(f"Passed over, as no further IMU: {_some(names)}.")

    def _open_sensors(self, found: dict[str, Found]) -> None:
        for name in self.select(list(found)):
            if "+" in name:
                raise ImuArrayError(f"{name}: text files need no GYRO+ACCEL. Give both files.")
            own = found[name]
            try:
                self._sensors.append(TextSensor(own.gyro, own.accel, own.shared, self.options))
                self.names.append(name)
            except NoRows as refusal:  # a table of several sensors may have an empty one
                is_last_chance = not self._sensors and name == list(found)[-1]
                if not own.shared or self.options.topics or is_last_chance:
                    raise
                self.warn(None, f"skipped {name}", f"Skipped: {refusal}")

    def _refuse_unused_flags(self) -> None:
        used = {stream.clock.flag for sensor in self._sensors for stream in sensor.streams}
        given = {"--time-unit": self.options.time_unit, "--sample-rate": self.options.sample_rate}
        for flag, value in given.items():
            if value and flag not in used:
                raise ImuArrayError(
                    f"{flag} has no effect on {self.label}, whose time comes from"
                    f" {self._sensors[0].clock.text}. Leave the flag out."
                )

    def _tell_what_was_taken(self) -> None:
        alike, used = defaultdict(list), set()
        for name, sensor in zip(self.names, self._sensors, strict=True):
            is_plain = topic_name(sensor.path.stem) == name and sensor.path.stem.isascii()
            alike[sensor.taken()].append(name if is_plain else f"{name} ({sensor.path.name})")
            used |= {(s.table, c.index) for s in sensor.streams for c in s.columns}
            if sensor.doubt:
                self.warn(name, "doubtful_units", sensor.doubt)
        streams = [stream for sensor in self._sensors for stream in sensor.streams]
        tables = dict.fromkeys(stream.table for stream in streams)
        left = [c.label for t in tables for c in t.columns if c.label and (t, c.index) not in used]
        self.taken[:0] = [f"{_some(names)}: {text}." for text, names in alike.items()]
        if left:
            self.taken.append(f"Columns that are not the IMUs': {_some([*dict.fromkeys(left)])}.")
        for maker in sorted({stream.maker for stream in streams} & {"PX4", "ArduPilot"}):
            self.taken.append(DOWNWARD_AXES.format(maker))
        if any(sensor.assumed_units for sensor in self._sensors):
            self.warn(None, "assumed_units", ASSUMED_UNITS.format("The headers state"))

    def _magnetometer_triads(self) -> dict[str, tuple[TriadColumns, int | None]]:
        """Return each magnetometer by its name, with the index of the IMU in whose table it is."""
        of_imus = [triad.table for sensor in self._sensors for triad in sensor.triads]
        found: dict[str, tuple[TriadColumns, int | None]] = {}
        for table in dict.fromkeys(of_imus + self._magnetometer_tables):
            imus = [k for k, sensor in enumerate(self._sensors) if sensor.triads[0].table is table]
            for triad in sorted(triads_of(table, ("mag",)), key=lambda triad: triad.rank):
                same = [k for k in imus if self._sensors[k].triads[0].sensor == triad.sensor]
                if same:
                    found.setdefault(f"{self.names[same[0]]}/mag", (triad, same[0]))
                else:
                    stem = table.path.stem if imus or not triad.sensor else ""
                    name = triad.sensor if triad.sensor[:1] == "/" else f"{stem}/{triad.sensor}/mag"
                    found.setdefault(topic_name(name), (triad, imus[0] if len(imus) == 1 else None))
        return found

    def _read_fields(self, triad: TriadColumns, name: str) -> tuple[SideStream, list[Finding]]:
        """A magnetometer that shares an IMU's time column has its unit, however few its rows."""
        for stream in (stream for sensor in self._sensors for stream in sensor.streams):
            if stream.table is triad.table and stream.triads[0].times()[:1] == triad.times()[:1]:
                return read_fields(
                    triad, name, replace(self.options, time_unit=stream.clock.unit), None
                )
        return read_fields(triad, name, self.options, self._span())

    def _magnetometers(self) -> list[SideStream]:
        found, shifts = [], self._arrival_shifts()
        for name, (triad, k) in self._magnetometer_triads().items():
            try:
                fields, problems = self._read_fields(triad, name)
            except NoRows as refusal:
                self.warn(None, f"skipped {name}", f"Skipped: {refusal}")
                continue
            if k is None:
                self._warn_of_rows(name, problems)
                found.append(replace(fields, arrivals=fields.stamps + self._arrival_delay()))
            else:  # the IMU reports the rows of its table
                stamps = fields.stamps + self._timelines[k].wraps
                fields = replace(fields, stamps=stamps, arrivals=stamps + shifts[k])
                found.append(replace(fields, sensor=self.names[k]))
        return found

    def locate(self, sensor: int, stamps: list[int]) -> list[int]:
        own = self._sensors[sensor]
        wanted = {stamp - self._timelines[sensor].wraps for stamp in stamps}
        return [own.line for stamp, _ in own.rows() if stamp in wanted]

    def _arrival_shifts(self) -> list[int]:
        """Return what to add to each sensor's stamps so that it plays beside the others."""
        offsets = tuple(round(self.time_offsets.get(name, 0.0) * SECOND) for name in self.names)
        if offsets not in self._shifts:
            self._shifts[offsets] = origin_shifts(self._timelines, list(offsets))
        totals = []
        for name, offset, shift in zip(self.names, offsets, self._shifts[offsets], strict=True):
            totals.append(offset + shift)
            self._warnings.pop((name, "own_origin"), None)
            if shift:
                self.warn(
                    name,
                    "own_origin",
                    "Its stamps do not overlap those of the other sensors, so it is taken to start"
                    f" together with them. That is a time_offset of {totals[-1] / SECOND:.3f} s. If"
                    " it started at another moment, give its true time_offset in a calibration"
                    " file.",
                )
        return totals

    def _all_messages(self) -> Iterator[Message]:
        shifts, ended = self._arrival_shifts(), set()

        def messages(k: int) -> Iterator[Message]:
            yield from self._timelines[k].messages(k, shifts[k])
            ended.add(k)

        last = None
        for message in heapq.merge(*map(messages, range(len(shifts))), key=itemgetter(3)):
            is_late = last is not None and message[3] - last > LONGEST_PAUSE
            if is_late and 2 * len(ended) >= len(shifts):
                self.warn(
                    self.names[message[0]],
                    "other_clock",
                    "Its stamps jump to another clock, past the end of the other files. The rest of"
                    " its rows are left out. Stamp all sensors from one clock.",
                )
                return
            last = message[3]
            yield message
