"""One file of a bag, whole or damaged, as topics and serialised messages."""

import tempfile
import weakref
from collections import Counter
from collections.abc import Iterator
from contextlib import closing, suppress
from itertools import islice, tee
from pathlib import Path
from typing import Any

import apsw

from imu_array_ros.errors import ImuArrayError
from imu_array_ros.files.text import binary_format
from imu_array_ros.recordings import salvage
from imu_array_ros.recordings.bag_messages import ZSTD_MAGIC
from imu_array_ros.recordings.salvage import MCAP_MAGIC, ROS1_MAGIC, zstd

LARGEST_UNPACKED = 64 << 30
ROWS_PER_PAGE = 64
COUNTED_ROWS = 50_000
DAMAGE = (apsw.Error, UnicodeDecodeError)

Raw = tuple[int, int, bytes]
"""Index among the topics asked for, time of recording, serialised message."""


class Storage:
    """`types` and `counts` describe the topics. `damaged` is set once damage has been met."""

    ros1 = False

    def __init__(self, path: Path) -> None:
        self.path, self.damaged = path, False
        self.types: dict[str, str] = {}
        self.counts: Counter[str] = Counter()
        self.definitions: dict[str, str] = {}
        """The message definitions that the file has, by type."""

    def messages(self, topics: list[str]) -> Iterator[Raw]:
        raise NotImplementedError


class SqliteStorage(Storage):
    """Read directly: that is twice as fast as through rosbags, and survives a missing end."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._topics: dict[int, str] = {}
        with closing(self._connect()) as database:
            for key, name, kind in database.execute("SELECT id, name, type FROM topics"):
                self._topics[key], self.types[str(name)] = str(name), str(kind)
            with suppress(*DAMAGE):  # bags have this table from Iron on
                query = "SELECT topic_type, encoded_message_definition FROM message_definitions"
                self.definitions = {
                    str(k): str(text) for k, text in database.execute(query) if text
                }
            pages, size = (database.execute(f"PRAGMA page_{p}").get for p in ("count", "size"))
            with path.open("rb") as file:
                stated = int.from_bytes(file.read(32)[28:], "big")
            self.damaged = not self._has_log() and max(pages, stated) * size > path.stat().st_size
            try:
                counts = self._count(database)
                self.counts.update({self._topics.get(k, ""): n for k, n in counts.items()})
            except DAMAGE:
                self.damaged = True
                topics = list(self.types)
                self.counts.update(topics[k] for k, _, _ in self.messages(topics))

    def _count(self, database: apsw.Connection) -> dict[int, int]:
        """Judge a long bag by its start, or it would be read twice. Zero counts are exact."""
        query = "SELECT topic_id, count(*) FROM messages WHERE {} GROUP BY topic_id"
        if self.damaged:
            return dict(database.execute(query.format("1")))
        last = database.execute("SELECT max(id) FROM messages").get or 0
        start = database.execute(query.format(f"id <= {COUNTED_ROWS}"))
        counts = {key: round(n * max(last / COUNTED_ROWS, 1)) for key, n in start}
        if unseen := [str(int(key)) for key in self._topics if key not in counts]:
            later = f"id > {COUNTED_ROWS} AND topic_id IN ({','.join(unseen)})"
            counts.update(database.execute(query.format(later)))
        return counts

    def _has_log(self) -> bool:
        log = Path(f"{self.path}-wal")
        return log.exists() and log.stat().st_size > 0

    def _connect(self) -> apsw.Connection:
        # A recorder that died leaves its last messages in the write-ahead log.
        mode = "mode=ro" if self._has_log() else "immutable=1"
        flags = apsw.SQLITE_OPEN_URI | apsw.SQLITE_OPEN_READONLY | apsw.SQLITE_OPEN_NOMUTEX
        database = apsw.Connection(f"{self.path.resolve().as_uri()}?{mode}", flags)
        database.execute("PRAGMA writable_schema = ON")  # tolerate a file shorter than it claims
        return database

    def messages(self, topics: list[str]) -> Iterator[Raw]:
        if not self.damaged:
            return self._rows(topics)
        # The last page may be half there, which leaves its rows in part zeros: stop short of it.
        rows, ahead = tee(self._rows(topics))
        return (row for row, _ in zip(rows, islice(ahead, ROWS_PER_PAGE, None), strict=False))

    def _rows(self, topics: list[str]) -> Iterator[Raw]:
        keys = {
            int(key): topics.index(name) for key, name in self._topics.items() if name in topics
        }
        if not keys:
            return
        cases = " ".join(f"WHEN {key} THEN {k}" for key, k in keys.items())
        query = (
            f"SELECT CASE topic_id {cases} END, timestamp, data FROM messages"
            f" WHERE topic_id IN ({','.join(map(str, keys))}) AND typeof(timestamp) = 'integer'"
            f" ORDER BY {'id' if self.damaged else 'timestamp'}"
        )
        with closing(self._connect()) as database:
            try:
                yield from database.execute(query)
            except DAMAGE:
                self.damaged = True


class LibraryStorage(Storage):
    """An intact MCAP file or ROS 1 bag."""

    def __init__(self, path: Path, ros1: bool) -> None:
        super().__init__(path)
        self.ros1 = ros1
        with self._reader() as reader:
            for connection in reader.connections:
                self.types[connection.topic] = connection.msgtype
                self.counts[connection.topic] += connection.msgcount
                if connection.msgdef.data:
                    self.definitions[connection.msgtype] = connection.msgdef.data

    def _reader(self) -> Any:
        from rosbags import rosbag1, rosbag2

        return (rosbag1 if self.ros1 else rosbag2).Reader(self.path)

    def messages(self, topics: list[str]) -> Iterator[Raw]:
        indices = {topic: k for k, topic in enumerate(topics)}
        try:
            with self._reader() as reader:
                if chosen := [c for c in reader.connections if c.topic in topics]:
                    for connection, time, data in reader.messages(chosen):
                        yield indices[connection.topic], time, bytes(data)
        except Exception:  # a damaged chunk raises whatever its parser or decompressor does
            self.damaged = True


class SalvagedStorage(Storage):
    def __init__(self, path: Path, ros1: bool) -> None:
        super().__init__(path)
        self.ros1, self.damaged = ros1, True
        self._records = salvage.ros1_records if ros1 else salvage.mcap_records
        for topic, kind, _, _ in self._records(path, self.definitions):
            self.types[topic] = kind
            self.counts[topic] += 1

    def messages(self, topics: list[str]) -> Iterator[Raw]:
        records = self._records(self.path, {})
        return ((topics.index(t), time, data) for t, _, time, data in records if t in topics)


def _other_format(path: Path) -> str:
    kind = binary_format(path)
    return f"It is {kind.name}. {kind.conversion}" if kind else "Check the file."


def open_storage(path: Path, shown: Path | None = None) -> Storage:
    """Open a bag file by its content, whatever its name."""
    try:
        with path.open("rb") as file:
            head = file.read(16)
        if head.startswith(ZSTD_MAGIC) and shown is None:
            return _open_compressed(path)
        if head.startswith(b"SQLite format 3"):
            return SqliteStorage(path)
    except (OSError, *DAMAGE) as error:
        raise ImuArrayError(f"{shown or path} cannot be read: {error}. Check the file.") from error
    if not head.startswith((MCAP_MAGIC, ROS1_MAGIC)):
        raise ImuArrayError(
            f"{shown or path} is empty, or is no sqlite3, MCAP or ROS 1 bag. {_other_format(path)}"
        )
    with suppress(Exception):  # rosbags has no one error for a file without its end
        storage = LibraryStorage(path, head.startswith(ROS1_MAGIC))
        if storage.types:
            return storage
    return SalvagedStorage(path, head.startswith(ROS1_MAGIC))


def _open_compressed(path: Path) -> Storage:
    folder = tempfile.TemporaryDirectory(prefix="imu-array-")
    plain, cut = Path(folder.name) / path.stem, False
    with zstd.open(path) as source, plain.open("wb") as target:
        try:
            while block := source.read1(1 << 16):
                target.write(block)
                if target.tell() > LARGEST_UNPACKED:
                    raise ImuArrayError(
                        f"{path} unpacks to over the limit of 64 GB. Split the bag."
                    )
        except (EOFError, zstd.ZstdError):
            cut = True
    storage = open_storage(plain, shown=path)
    storage.damaged |= cut
    weakref.finalize(storage, folder.cleanup)
    return storage
