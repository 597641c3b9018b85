"""A stream's publisher, which notices a reliable subscriber that has stopped.

DDS tells only whether all subscribers have acknowledged everything. In a stream that is so for
moments, between an acknowledgement and the next message. So each second, the outlet asks before
every message until the answer is yes. Only Fast DDS answers in a way that shows a stopped
subscriber, so the outlet never asks another middleware.
"""

from typing import Any

from rclpy.duration import Duration

from imu_array_ros.core.types import SECOND
from imu_array_ros.nodes import middleware

NO_WAIT = Duration()
PROMPT = 3
"""Seconds of streaming in a row with a yes, after which a no means something. A slow link never
gets there."""
OVERDUE = 8
"""Seconds without a yes. A node that pauses or is started again takes less, and has its warning."""


class Outlet:
    def __init__(self, publisher: Any) -> None:
        self.publisher = publisher
        # Without rclpy's checks, if that is possible.
        self._publish = getattr(publisher.handle, "publish_raw", publisher.publish)
        self._can_tell = middleware.is_fast_dds()
        self._is_asking = self._has_sent = False
        self._subscribers = self._prompt = self._missed = self._review_at = 0

    def send(self, data: bytes) -> None:
        if self._is_asking:
            self._ask()
        self._publish(data)
        self._has_sent = True

    def _ask(self) -> None:
        self._is_asking = not self.publisher.wait_for_all_acked(NO_WAIT)

    def is_stuck(self, now: int) -> bool:
        """A subscriber that used to keep up has stopped. Call it at least once a second."""
        if self._can_tell and now >= self._review_at:
            self._review_at = now + SECOND
            self._review()
        return self._prompt >= PROMPT and self._missed >= OVERDUE

    def _review(self) -> None:
        if self._is_asking:
            self._ask()  # the stream may stand still
        if self._is_asking:
            self._missed += 1
        else:
            if self._missed > 1:
                self._prompt = 0
            elif self._has_sent:  # with nothing to acknowledge, a yes says nothing of the link
                self._prompt += 1
            self._missed = 0
        self._has_sent = False
        before, self._subscribers = self._subscribers, self.publisher.get_subscription_count()
        if self._subscribers > before:
            self._prompt = 0
        self._is_asking = bool(self._subscribers)
