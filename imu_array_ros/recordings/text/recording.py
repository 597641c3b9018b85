"""The sensors of text files, merged into the order in which their samples would have arrived."""

import heapq
import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from operator import itemgetter
from pathlib import Path
from statistics import median_low

from imu_array_ros.core.fusion.intake.timeline import LONGEST_PAUSE, SAME_CLOCK
from imu_array_ros.core.types import SECOND, Message
from imu_array_ros.errors import ImuArrayError
from imu_array_ros.files.ownership import is_stream_output
from imu_array_ros.files.text import topic_name
from imu_array_ros.recordings.recording import ReadOptions, Recording, absolute
from imu_array_ros.recordings.side_streams import MagneticFields
from imu_array_ros.recordings.text.finding import Found, OtherContent, find_sensors, open_table
from imu_array_ros.recordings.text.layout import Triad, triads_of
from imu_array_ros.recordings.text.sensor import NoRows, TextSensor
from imu_array_ros.recordings.text.side_tables import read_fields
from imu_array_ros.recordings.text.table import NotATable

_NO_SENSOR = re.compile(r"licen[cs]e|notice|readme|simulated|(ground[ _-]?)?truth|gt", re.I)
"""The names of files that lie beside recordings and are no sensor, whatever they hold."""
MOST_NAMED = 8


def _some(names: list[str]) -> str:
    more = f" and {len(names) - MOST_NAMED} more" * (len(names) > MOST_NAMED)
    return ", ".join(names[:MOST_NAMED]) + more


class TextRecording(Recording):
    def __init__(
        self, paths: list[Path], files: list[Path], named: list[Path], options: ReadOptions
    ) -> None:
        """Of `files`, those that were not `named` but found in a folder may be other things."""
        super().__init__(paths, options)
        files = [f for f in files if f in named or not _NO_SENSOR.fullmatch(f.stem)]
        ours = [file for file in files if file not in named and is_stream_output(file)]
        if len(ours) < len(files):
            files = [file for file in files if file not in ours]
            for file in ours:
                message = f"Skipped: {file} is an output of imu-array, not one more sensor."
                self.warn(None, f"skipped {topic_name(file.stem)}", message)
        self.sources += files
        found, unused = find_sensors(files, options.columns)
        self._pass_over(unused, named, found)
        self._other_files = list(unused)
        self._sensors: list[TextSensor] = []
        for name in self.select(list(found)):
            if "+" in name:
                raise ImuArrayError(f"{name}: text files need no GYRO+ACCEL. Give both files.")
            try:
                own = found[name]
                self._sensors.append(TextSensor(own.gyro, own.accel, own.shared, options))
                self.names.append(name)
            except NoRows as refusal:
                if (
                    not own.shared
                    or options.topics
                    or not (self._sensors or name != list(found)[-1])
                ):
                    raise
                self.warn(None, f"skipped {name}", f"Skipped: {refusal}")
        self._tell_what_was_taken()
        self.count = sum(table.count for table in self._sensors)
        if any(table.assumed_units for table in self._sensors):
            self.warn(
                None,
                "assumed_units",
                "The headers state no units, and the data fits rad/s and m/s^2. If that is wrong,"
                " pass --gyro-unit or --accel-unit.",
            )
        self._starts = [median_low(s for s, _ in islice(t.rows(), 3)) for t in self._sensors]
        self._turns = [0] * len(self._sensors)
        for k, table in enumerate(self._sensors):
            # Synchronised sensors may start on either side of their counter's wrap.
            if turn := int(table.clock.wrap * table.clock.tick):
                turns = (self._starts[0] - self._starts[k]) / turn
                self._turns[k] = round(turns) * turn if abs(turns - round(turns)) < 0.1 else 0
                self._starts[k] += self._turns[k]
        if min(self._starts) < 0 and (turn := max(map(abs, self._turns))):
            self._turns = [own + turn for own in self._turns]
            self._starts = [own + turn for own in self._starts]

    def _pass_over(
        self, unused: dict[Path, ImuArrayError], named: list[Path], found: dict[str, Found]
    ) -> None:
        """Note the files that hold no sensor, unless the user meant them to."""
        asked = [absolute(topic) for topic in self.options.topics]
        for file, refusal in unused.items():
            meant = not isinstance(refusal, NotATable) or (file in named and len(named) < 3)
            meant &= not (found and isinstance(refusal, OtherContent))
            if (meant and not asked) or topic_name(file.stem) in set(asked) - set(found):
                raise refusal
        if not found:
            # Of a folder's files, one that has a part of an IMU explains most.
            telling = sorted(
                unused.values(),
                key=lambda r: (
                    isinstance(r, OtherContent),
                    "gravity" not in str(r),
                    "no header" in str(r),
                ),
            )
            raise next(iter(telling), None) or ImuArrayError(
                f"{self.label} holds no bag and no CSV or text export. Check the path."
            )
        unknown = [file for file, why in unused.items() if not isinstance(why, OtherContent)]
        has_halves = any(own.gyro.table is not own.accel.table for own in found.values())
        warned = [] if len(unknown) > 2 or has_halves or asked else unknown
        for file in warned:
            self.warn(None, f"skipped {topic_name(file.stem)}", f"Skipped: {unused[file]}")
        if names := [file.name for file in unused if file not in warned]:
            self.taken.append(f"Passed over, as no further IMU: {_some(names)}.")

    def _tell_what_was_taken(self) -> None:
        alike, used = defaultdict(list), set()
        for name, sensor in zip(self.names, self._sensors, strict=True):
            file = f" ({sensor.path.name})" * (
                topic_name(sensor.path.stem) != name or not sensor.path.stem.isascii()
            )
            alike[sensor.taken()].append(name + file)
            used |= {(s.table, c.index) for s in sensor.streams for c in s.columns}
            if sensor.doubt:
                self.warn(name, "doubtful_units", sensor.doubt)
        tables = dict.fromkeys(
            stream.table for sensor in self._sensors for stream in sensor.streams
        )
        left = [c.label for t in tables for c in t.columns if c.label and (t, c.index) not in used]
        self.taken[:0] = [f"{_some(names)}: {text}." for text, names in alike.items()]
        self.taken += [f"Columns passed over: {_some(list(dict.fromkeys(left)))}."] * bool(left)

    def _magnetometer_triads(self) -> dict[str, tuple[Triad, int | None]]:
        """Return each magnetometer by its name, with the index of the IMU in whose table it is."""
        tables = list(dict.fromkeys(t.table for sensor in self._sensors for t in sensor.triads))
        for file in self._other_files:
            with suppress(ImuArrayError):
                tables.append(open_table(file, ""))
        found: dict[str, tuple[Triad, int | None]] = {}
        for table in tables:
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

    def _magnetometers(self) -> list[MagneticFields]:
        found, shifts = [], self._arrival_shifts()
        for name, (triad, k) in self._magnetometer_triads().items():
            try:
                fields, problems = read_fields(triad, name, self.options)
            except NoRows as refusal:
                self.warn(None, f"skipped {name}", f"Skipped: {refusal}")
                continue
            for code, message in problems if k is None else ():  # an IMU reports its own rows
                self.warn(None, f"{code} {name}", message)
            if k is None:
                found.append(replace(fields, arrivals=fields.stamps + self._arrival_delay()))
            else:
                stamps = fields.stamps + self._turns[k]
                arrivals = stamps + shifts[k]
                found.append(
                    replace(fields, stamps=stamps, arrivals=arrivals, sensor=self.names[k])
                )
        return found

    def locate(self, sensor: int, stamps: list[int]) -> list[int]:
        table, wanted = self._sensors[sensor], {stamp - self._turns[sensor] for stamp in stamps}
        return [table.line for stamp, _ in table.rows() if stamp in wanted]

    def _arrival_shifts(self) -> list[int]:
        """Return what to add to each file's stamps so that it plays beside the others."""
        shifts = [round(self.time_offsets.get(name, 0.0) * SECOND) for name in self.names]
        starts = [start + shift for start, shift in zip(self._starts, shifts, strict=True)]
        ends = [
            start + 1.2 * table.count * table.clock.period + SAME_CLOCK
            for start, table in zip(starts, self._sensors, strict=True)
        ]
        indices = range(len(starts))
        groups = [
            [j for j in indices if starts[j] < ends[k] and starts[k] < ends[j]] for k in indices
        ]
        majority = max(groups, key=len)
        strangers = [k for k in indices if k not in majority]
        if len(strangers) >= len(majority):
            one, other = majority[0], strangers[0]
            raise ImuArrayError(
                f"{self._sensors[one].path} and {self._sensors[other].path.name} are on"
                f" unrelated clocks: they start at {starts[one] / SECOND:.1f} s and"
                f" {starts[other] / SECOND:.1f} s and do not overlap. Synchronise the sensors,"
                " give a time_offset in a calibration file, or read one file at a time."
            )
        for k in strangers:
            shifts[k] += starts[majority[0]] - starts[k]
        return shifts

    def _file_messages(self, k: int, shift: int) -> Iterator[Message]:
        """Yield a file's samples with times of arrival that rise, whatever the stamps do."""
        table, turn, period = self._sensors[k], self._turns[k], int(self._sensors[k].clock.period)
        rows, sane = table.rows(), self._starts[k]
        arrival = sane + shift
        stamp, row = next(rows)
        stamp += turn
        if abs(stamp - sane) < SAME_CLOCK + 3 * period:
            arrival, sane = stamp + shift, stamp
        for following, next_row in rows:
            following += turn
            step = stamp - sane
            if 0 <= step <= 3 * period or step > 0 and following >= stamp:
                arrival, sane = arrival + step, stamp
            elif step < -SAME_CLOCK and following < sane - SAME_CLOCK and stamp:  # a loop
                arrival, sane = arrival + period, stamp
            yield k, stamp, row, arrival
            stamp, row = following, next_row
        step = stamp - sane
        yield k, stamp, row, arrival + (step if 0 < step < SAME_CLOCK else 0)
        for code, message in table.problems():
            self.warn(self.names[k], code, message)

    def _all_messages(self) -> Iterator[Message]:
        streams = [self._file_messages(k, shift) for k, shift in enumerate(self._arrival_shifts())]
        ended = [False] * len(streams)

        def watched(k: int) -> Iterator[Message]:
            yield from streams[k]
            ended[k] = True

        last = None
        for message in heapq.merge(*map(watched, range(len(streams))), key=itemgetter(3)):
            if (
                last is not None
                and message[3] - last > LONGEST_PAUSE
                and sum(ended) * 2 >= len(ended)
            ):
                self.warn(
                    self.names[message[0]],
                    "other_clock",
                    "Its stamps jump to another clock, past the end of the other files; the rest of"
                    " it is left out. Stamp all sensors from one clock.",
                )
                return
            last = message[3]
            yield message
