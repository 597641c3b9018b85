"""From files to named sensors: several in one file, or one in two."""

from collections import Counter, defaultdict
from pathlib import Path
from typing import NamedTuple

from imu_array_ros.errors import ImuArrayError
from imu_array_ros.files.text import spelt_out, topic_name
from imu_array_ros.recordings.text import choice
from imu_array_ros.recordings.text.columns import WITHOUT_GRAVITY, parse
from imu_array_ros.recordings.text.layout import Triad, best_pairs, triads_of
from imu_array_ros.recordings.text.side_tables import other_content
from imu_array_ros.recordings.text.table import NotATable, Table


class Found(NamedTuple):
    gyro: Triad
    accel: Triad
    names: tuple[str, ...]  # from the shortest to the surest to be its own
    shared: bool  # its table holds other sensors too


class OtherContent(NotATable):
    """The file evidently holds something else, so it needs no warning."""


def open_table(file: Path, chosen: str) -> Table:
    """Open a table, and apply the flag --columns unless the table is evidently no IMU."""
    table = Table(file)
    if chosen and not (other_content(table, []) and len(table.columns) < 6):
        table.columns = choice.apply(chosen, table)
    return table


def _lack(table: Table, triads: list[Triad]) -> NotATable:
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
            f"{table.path} has gravity removed. Have the app record the total or the uncalibrated"
            " acceleration too, and give that file with the gyro's."
        )
    if len(roles) == 1:
        name, example = (
            ("gyro", "Gyr_X or wx") if "accel" in roles else ("accelerometer", "Acc_X or ax")
        )
        return NotATable(
            f"{table.path} has no {name} columns, such as {example}, for all three axes. Export"
            f" them too, or give the file that has them beside it. {choice.advice(table)}"
        )
    return NotATable(
        f"{table.path} has no header that names gyro and accelerometer columns."
        f" {choice.advice(table)}"
    )


def _whole(table: Table, pairs: dict[str, tuple[Triad, Triad]]) -> list[Found]:
    stem, folder = table.path.stem, table.path.resolve().parent.name
    found = []
    for name, pair in pairs.items():
        is_named = len(pairs) > 1 or name.startswith("/")
        own = f"{stem}/{name}" if is_named else stem
        found.append(Found(*pair, (name if is_named else stem, own, f"{folder}_{own}"), is_named))
    return found


def _from_halves(folder: Path, triads: list[Triad]) -> list[Found]:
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
                name or folder.name,
                f"{folder.name}_{name}",
                f"{folder.parent.name}_{folder.name}_{name}",
            )
            found.append(Found(*pair, names, True))
    return found


def find_sensors(
    files: list[Path], chosen: str
) -> tuple[dict[str, Found], dict[Path, ImuArrayError]]:
    """Return the sensors by their names, and for each file that has none, why."""
    found: list[Found] = []
    unused: dict[Path, ImuArrayError] = {}
    halves: dict[Path, list[Triad]] = defaultdict(list)
    for file in files:
        try:
            table = open_table(file, chosen)
            triads = triads_of(table)
            if not (pairs := best_pairs(triads)):
                if content := other_content(table, triads + triads_of(table, ("mag",))):
                    raise OtherContent(
                        f"{file} holds {content}, and no gyro and accelerometer columns."
                        f" {choice.advice(table)}"
                    )
                halves[file.resolve().parent] += triads
                raise _lack(table, triads)
            found += _whole(table, pairs)
        except ImuArrayError as refusal:  # it may not be among the topics that are asked for
            unused[file] = refusal
    # Beside whole sensors, as in a PX4 log, single triads are copies of theirs.
    complete = {each.gyro.table.path.resolve().parent for each in found}
    for folder in (folder for folder in halves if folder not in complete):
        for each in _from_halves(folder, halves[folder]):
            found.append(each)
            for triad in (each.gyro, each.accel):
                unused.pop(triad.table.path, None)
    return dict(zip(_names(found), found, strict=True)), unused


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
