"""Text files, one per sensor, merged into the order in which their samples would have arrived."""

import heapq
from collections.abc import Iterator
from itertools import islice
from operator import itemgetter
from pathlib import Path
from statistics import median_low

from imu_array_ros.core.fusion.intake.timeline import LONGEST_PAUSE, SAME_CLOCK
from imu_array_ros.core.types import SECOND, Message
from imu_array_ros.errors import ImuArrayError
from imu_array_ros.files.ownership import is_stream_output
from imu_array_ros.files.text import topic_name
from imu_array_ros.recordings.recording import ReadOptions, Recording
from imu_array_ros.recordings.table import NotATable, Table

_PAPERWORK = ("license", "licence", "notice", "readme", "simulated", "truth")


class TextRecording(Recording):
    def __init__(
        self, paths: list[Path], files: list[Path], named: list[Path], options: ReadOptions
    ) -> None:
        """Of `files`, those that were not `named` but found in a folder may be other things."""
        super().__init__(paths, options)
        files = [f for f in files if f in named or f.stem.lower() not in _PAPERWORK]
        ours = [file for file in files if file not in named and is_stream_output(file)]
        if len(ours) < len(files):
            files = [file for file in files if file not in ours]
            for file in ours:
                message = f"Skipped: {file} is an output of imu-array, not one more sensor."
                self.warn(None, f"skipped {topic_name(file.stem)}", message)
        stems = [topic_name(file.stem) for file in files]
        if len(set(stems)) < len(stems):
            stems = [topic_name(f"{file.resolve().parent.name}_{file.stem}") for file in files]
        for file, stem in zip(files, stems, strict=True):
            if stems.count(stem) > 1:
                raise ImuArrayError(
                    f"{file} and another file both make the sensor {stem}. Rename one."
                )
        self.sources += files
        by_name = dict(zip(stems, files, strict=True))
        self._tables: list[Table] = []
        refusals = []
        for name in self.select(stems):
            try:
                self._tables.append(Table(by_name[name], options))
                self.names.append(name)
            except NotATable as refusal:
                if by_name[name] in named or options.topics:
                    raise
                refusals.append(refusal)
                self.warn(None, f"skipped {name}", f"Skipped: {refusal}")
        if not self._tables:
            raise (
                refusals[0]
                if refusals
                else ImuArrayError(
                    f"{self.label} holds no bag and no CSV or text export. Check the path."
                )
            )
        self.count = sum(table.count for table in self._tables)
        if any(table.assumed_units for table in self._tables):
            self.warn(
                None,
                "assumed_units",
                "The headers state no units, and the data fits rad/s and m/s^2. If that is wrong,"
                " pass --gyro-unit or --accel-unit.",
            )
        self._starts = [median_low(s for s, _ in islice(t.rows(), 3)) for t in self._tables]
        self._turns = [0] * len(self._tables)
        for k, table in enumerate(self._tables):
            # Synchronised sensors may start on either side of their counter's wrap.
            if turn := int(table.clock.wrap * table.clock.tick):
                turns = (self._starts[0] - self._starts[k]) / turn
                self._turns[k] = round(turns) * turn if abs(turns - round(turns)) < 0.1 else 0
                self._starts[k] += self._turns[k]
        if min(self._starts) < 0 and (turn := max(map(abs, self._turns))):
            self._turns = [own + turn for own in self._turns]
            self._starts = [own + turn for own in self._starts]

    def locate(self, sensor: int, stamps: list[int]) -> list[int]:
        table, wanted = self._tables[sensor], {stamp - self._turns[sensor] for stamp in stamps}
        return [table.line for stamp, _ in table.rows() if stamp in wanted]

    def _arrival_shifts(self) -> list[int]:
        """Return what to add to each file's stamps so that it plays beside the others."""
        shifts = [round(self.time_offsets.get(name, 0.0) * SECOND) for name in self.names]
        starts = [start + shift for start, shift in zip(self._starts, shifts, strict=True)]
        ends = [
            start + 1.2 * table.count * table.clock.period + SAME_CLOCK
            for start, table in zip(starts, self._tables, strict=True)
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
                f"{self._tables[one].path} and {self._tables[other].path.name} are on"
                f" unrelated clocks: they start at {starts[one] / SECOND:.1f} s and"
                f" {starts[other] / SECOND:.1f} s and do not overlap. Synchronise the sensors,"
                " give a time_offset in a calibration file, or read one file at a time."
            )
        for k in strangers:
            shifts[k] += starts[majority[0]] - starts[k]
        return shifts

    def _file_messages(self, k: int, shift: int) -> Iterator[Message]:
        """Yield a file's samples with times of arrival that rise, whatever the stamps do."""
        table, turn, period = self._tables[k], self._turns[k], int(self._tables[k].clock.period)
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
