"""Ending in good order, whichever signal asks for it."""

import signal
import threading
from collections.abc import Callable

ENDING = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT)


def _on_first_signal(action: Callable[[], None]) -> None:
    def handle(*_: object) -> None:
        # Under ros2 launch a second SIGINT follows, which would cut the clearing up short.
        for number in (signal.SIGINT, signal.SIGHUP):
            signal.signal(number, signal.SIG_IGN)
        action()

    for number in ENDING:
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
            signal.signal(number, handle)


def stop_on_signals() -> threading.Event:
    """Turn the ending signals into an event, for a loop to end on."""
    stop = threading.Event()
    _on_first_signal(stop.set)
    return stop


def interrupt_on_signals() -> None:
    """Turn the ending signals into KeyboardInterrupt, so that unfinished output is cleared up."""

    def interrupt() -> None:
        raise KeyboardInterrupt

    _on_first_signal(interrupt)
