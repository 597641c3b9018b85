"""Printing for a long command, which must never seem to hang."""

import threading
import time
from typing import Any

LONGEST_SILENCE = 4.0
"""s"""


class Narrator:
    """Prints lines at once. Inside its `with` block, it fills each silence with `activity`."""

    def __init__(self, activity: str) -> None:
        self.activity = activity
        self._spoke_at = time.monotonic()
        self._ended, self._lock = threading.Event(), threading.Lock()
        self._thread = threading.Thread(target=self._fill_silences, daemon=True)

    def __enter__(self) -> "Narrator":
        self._thread.start()
        return self

    def __exit__(self, *exception: Any) -> None:
        self._ended.set()
        self._thread.join()

    def say(self, text: str) -> None:
        with self._lock:
            print(text, flush=True)
            self._spoke_at = time.monotonic()

    def _fill_silences(self) -> None:
        while not self._ended.wait(LONGEST_SILENCE / 10):
            if time.monotonic() - self._spoke_at > LONGEST_SILENCE:
                try:
                    self.say(f"  ... {self.activity}")
                except BrokenPipeError:  # the command's own next line reports that
                    return
