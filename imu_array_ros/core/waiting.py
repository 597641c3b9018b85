"""Items that come ahead of the fused stream, and wait until it has reached their stamps."""

from collections import deque
from typing import Generic, TypeVar

T = TypeVar("T")


class Waiting(Generic[T]):
    """The items keep their order. Beyond the `most`, the oldest are dropped."""

    def __init__(self, furthest: int, most: int | None = None) -> None:
        """A stamp more than `furthest` ns ahead is of another clock, and so holds nothing up."""
        self._furthest = furthest
        self._queue: deque[tuple[int, T]] = deque(maxlen=most)

    def put(self, stamp: int, item: T) -> None:
        self._queue.append((stamp, item))

    def due(self, now: int) -> list[tuple[int, T]]:
        """Take out the items that need not wait at this stamp of the stream, with their stamps."""
        queue, due = self._queue, []
        while queue:
            must_wait = now < queue[0][0] < now + self._furthest
            if must_wait:
                break
            due.append(queue.popleft())
        return due
