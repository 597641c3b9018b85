"""From files to named sensors: several in one file, or one in two."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from imu_array_ros.errors import ImuArrayError
from imu_array_ros.files.text import BinaryFile, spelt_out, topic_name
from imu_array_ros.recordings.text import choice, px4
from imu_array_ros.recordings.text.columns import WITHOUT_GRAVITY, parse
from imu_array_ros.recordings.text.layout import (
    AmbiguousColumns,
    TriadColumns,
    best_pairs,
    triads_of,
)
from imu_array_ros.recordings.text.proposal import advice
from imu_array_ros.recordings.text.side_tables import other_content
from imu_array_ros.recordings.text.sources import Source, sources_in
from imu_array_ros.recordings.text.table import LONGEST_PREAMBLE, NotATable, Table


class Found(NamedTuple):
    gyro: TriadColumns
    accel: TriadColumns
    names: tuple[str, ...]  # three, from the shortest to the one most likely to be unique
    shared: bool  # its table holds other sensors too


class OtherContent(NotATable):
    """The file evidently holds something other than an IMU, so it needs no warning."""


@dataclass
class Contents:
    """What a set of files holds."""

    found: list[Found] = field(default_factory=list)
    unused: dict[Path, ImuArrayError] = field(default_factory=dict)  # why each table gave no IMU
    magnetometers: list[Table] = field(default_factory=list)  # the tables that hold only these
    notes: list[str] = field(default_factory=list)
    damaged: set[Path] = field(default_factory=set)

    def sensors(self) -> dict[str, Found]:
        return dict(zip(_names(self.found), self.found, strict=True))


def _what_is_missing(table: Table, triads: list[TriadColumns]) -> NotATable:
    roles = {triad.role for triad in triads if triad.rank < WITHOUT_GRAVITY}
    if "accel" not in roles and any(
        c.role == "accel" and c.rank == WITHOUT_GRAVITY for c in table.columns
    ):
        return NotATable(
            f"{table.path} holds free acceleration only, with gravity removed. On an Xsens, record"
            " in a mode with rate quantities, such as Custom Mode 5 or Rate Quantities, or export"
            " Acc and Gyr from an on-board recording."
        )
    if "accel" not in roles and any(triad.rank == WITHOUT_GRAVITY for triad in triads):
        return NotATable(
            f"{table.path} has gravity removed. Set the app to record the total or the uncalibrated"
            " acceleration too, and give that file together with the gyro's file."
        )
    if len(roles) == 1:
        name, example = (
            ("gyro", "Gyr_X or wx") if "accel" in roles else ("accelerometer", "Acc_X or ax")
        )
        return NotATable(
            f"{table.path} has no {name} columns, such as {example}, for all three axes. Export"
            f" them too, or give the file that has them together with this one. {advice(table)}"
        )
    return NotATable(
        f"{table.path} has no header that names gyro and accelerometer columns, within the limit of"
        f" its first {LONGEST_PREAMBLE} lines. {advice(table)}"
    )


def _whole(table: Table, pairs: dict[str, tuple[TriadColumns, TriadColumns]]) -> list[Found]:
    stem, folder = table.path.stem, table.path.resolve().parent.name
    found = []
    for name, pair in pairs.items():
        is_named = len(pairs) > 1 or name.startswith("/")
        own = f"{stem}/{name}" if is_named else stem
        found.append(Found(*pair, (name if is_named else stem, own, f"{folder}_{own}"), is_named))
    return found


def _from_halves(folder: Path, triads: list[TriadColumns]) -> list[Found]:
    """Pair files by what their names have in common, as imu1_gyro and imu1_acc do."""
    by_name = defaultdict(list)
    for triad in triads:
        by_name[parse(0, triad.table.path.stem).sensor].append(triad)
    if not any(map(best_pairs, by_name.values())):
        by_name = defaultdict(list, {"": triads if len(triads) == 2 else []})
    found = []
    for stem, own in by_name.items():
        for name, pair in best_pairs(own).items():
            name = "_".join(dict.fromkeys(filter(None, [stem, name])))
            names = (
                name or (folder.stem if folder.is_file() else folder.name),
                f"{folder.name}_{name}",
                f"{folder.parent.name}_{folder.name}_{name}",
            )
            found.append(Found(*pair, names, True))
    return found


def _add_px4_logs(contents: Contents, sources: list[Source]) -> list[Source]:
    """Take the sensors of PX4 logs, and return the sources that are no part of one."""
    for log in px4.logs_among(sources):
        imus = [
            Found(gyro, accel, (name, name, f"{log.folder.name}_{name}"), False)
            for name, triads in log.imus().items()
            for gyro, accel in best_pairs(triads).values()
        ]
        if not imus:
            continue
        contents.found += imus
        contents.magnetometers += log.magnetometers()
        contents.notes += filter(None, [log.note])
        used = {triad.table.path for imu in imus for triad in (imu.gyro, imu.accel)}
        for path in (s.path for s in sources if log.owns(s) and s.path not in used):
            contents.unused[path] = OtherContent(f"{path} is a part of a PX4 log that is not used.")
        sources = [source for source in sources if not log.owns(source)]
    return sources


def _add_table(contents: Contents, source: Source, chosen: str, halves: list[TriadColumns]) -> None:
    """Take the sensors of one table, or raise why it has none. A lone triad goes to `halves`."""
    table = Table(source)
    if chosen and not (other_content(table, []) and len(table.columns) < 6):
        table.columns = choice.apply(chosen, table)
    try:
        triads = triads_of(table)
    except AmbiguousColumns as error:
        raise ImuArrayError(f"{error} {advice(table)}") from error
    if pairs := best_pairs(triads):
        contents.found += _whole(table, pairs)
        return
    fields = triads_of(table, ("mag",))
    if fields:
        contents.magnetometers.append(table)
    if content := other_content(table, triads + fields):
        raise OtherContent(
            f"{table.path} holds {content}, but its header names no gyro and accelerometer."
            f" {advice(table)}"
        )
    halves += triads
    raise _what_is_missing(table, triads)


def contents_of(files: list[Path], chosen: str) -> Contents:
    """Find the sensors of these files. `chosen` is the flag --columns."""
    contents, sources = Contents(), []
    for file in files:
        try:
            sources += sources_in(file)
        except ImuArrayError as refusal:  # it may not be among the topics that are asked for
            contents.unused[file] = refusal
    contents.damaged = {source.path.parent for source in sources if source.is_damaged}
    if not chosen:
        sources = _add_px4_logs(contents, sources)
    halves: dict[Path, list[TriadColumns]] = defaultdict(list)
    for source in sources:
        try:
            _add_table(contents, source, chosen, halves[source.path.resolve().parent])
        except BinaryFile as refusal:
            contents.unused[source.path] = NotATable(f"{refusal} {refusal.format.conversion}")
        except ImuArrayError as refusal:
            contents.unused[source.path] = refusal
    # In a folder that has whole sensors, single triads are copies of theirs.
    complete = {each.gyro.table.path.resolve().parent for each in contents.found}
    for folder in (folder for folder in halves if folder not in complete):
        for each in _from_halves(folder, halves[folder]):
            contents.found.append(each)
            for triad in (each.gyro, each.accel):
                contents.unused.pop(triad.table.path, None)
    return contents


def _names(found: list[Found]) -> list[str]:
    """Return the shortest topic names that differ. Other scripts are spelt out where needed."""
    names: list[str] = []
    for level in range(3):
        texts = [each.names[level] for each in found]
        for spelling in (
            texts,
            [spelt_out(t) for t in texts],
            [spelt_out(t, exact=True) for t in texts],
        ):
            names = list(map(topic_name, spelling))
            lost = any(
                not text.isascii() and not any(c.isascii() and c.isalnum() for c in text)
                for text in spelling
            )
            if len(set(names)) == len(names) and not lost:
                return names
    name = Counter(names).most_common(1)[0][0]
    raise ImuArrayError(
        f"{found[names.index(name)].gyro.table.path} and another file both make the sensor {name}."
        " Rename one."
    )
