"""Ending in good order."""

import signal
import threading


def stop_on_signals() -> threading.Event:
    """Turn Ctrl-C and SIGTERM into an event, so that a loop can end in good order."""
    stop = threading.Event()

    def on_signal(*_: object) -> None:
        # Under ros2 launch a second SIGINT follows, which would kill an ending interpreter.
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        stop.set()

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, on_signal)
    return stop
