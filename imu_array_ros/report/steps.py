"""The commands that the report suggests. Each can be pasted into a shell, in any folder."""

import shlex
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import NamedTuple

from imu_array_ros.report.analysis import Analysis


class NextStep(NamedTuple):
    purpose: str
    command: str


@dataclass(frozen=True)
class Invocation:
    """How `analyze` was called, with absolute paths."""

    source: list[str]  # the input, the flags that say how to read it, and the parameters
    magnetometer: list[str]  # that flag, if it was given
    aids: list[str]  # the flags of the other inputs
    truth: list[str]  # that flag, if it was given
    folder: Path

    @property
    def odometry(self) -> list[str]:
        """That one of `aids`."""
        return self.aids[self.aids.index("--odometry") :][:2] if "--odometry" in self.aids else []

    def new_file(self, stem: str, suffix: str) -> str:
        """Return a path in the report's folder that is not taken yet."""
        paths = (self.folder / f"{stem}{f'_{n}' * (n > 1)}{suffix}" for n in count(1))
        return str(next(path for path in paths if not path.exists()))


def _step(purpose: str, *words: str) -> NextStep:
    return NextStep(purpose, shlex.join(["imu-array", *words]))


def next_steps(analysis: Analysis, call: Invocation) -> list[NextStep]:
    steps, with_fields = [], [*call.source, *call.magnetometer]
    has_moved = analysis.track.has_moved
    for kind, topics in analysis.unused_topics().items():
        others = f" It also has {', '.join(topics[1:4])}." if topics[1:] else ""
        steps.append(
            _step(
                f"The bag has {topics[0]}, which was not asked for.{others} To see the track with"
                " it:",
                *("analyze", *with_fields, *call.aids, *call.truth, f"--{kind.name}", topics[0]),
                *("-o", call.new_file(f"with_{kind.name}", "")),
            )
        )
    if call.truth:
        steps.append(
            _step(
                "Let the truth calibrate the gyros' gain and the wheels, for calibration_file:",
                *("calibrate", *call.source, *call.odometry, *call.truth),
                *("-o", call.new_file("driven", ".yaml")),
            )
        )
    if has_moved and (len(analysis.recording.names) > 1 or analysis.replay.fusion.magnetometers):
        steps.append(
            _step(
                "Save what the motion has shown, for the parameter calibration_file:",
                *("fuse", *with_fields, "-o", call.new_file("fused", ".csv")),
                *("--save-calibration", call.new_file("calibration", ".yaml")),
            )
        )
    if has_moved and analysis.track.rows:
        output = call.new_file("attitude", ".csv")
        purpose = "Write the attitude to a table:"
        steps.append(_step(purpose, "align", *with_fields, *call.aids, "-o", output))
    if analysis.recording.storages:
        purpose = "Start the nodes on your robot, with the topics of this recording:"
        steps.append(_step(purpose, "run", "--params-file", str(call.folder / "params.yaml")))
    else:
        purpose = (
            "This recording has no topic names, so fill in 'topics' in params.yaml before you use"
            " that file on a robot. To see the live nodes work on the recording:"
        )
        steps.append(_step(purpose, "demo", *call.source))
    return steps
