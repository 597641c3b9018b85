"""The demo's simulated drive: the array beside single sensors, the verdict, and the picture."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from imu_array_ros.cli import common
from imu_array_ros.core.simulate import START
from imu_array_ros.core.statistics import rms
from imu_array_ros.core.types import SECOND
from imu_array_ros.files.ownership import DEMO_PICTURE
from imu_array_ros.recordings import simulated_drive as robot
from imu_array_ros.recordings.simulated_drive import Errors, GroundTrack

INTRODUCTION = f"""\
Simulated data: a wheeled robot with {robot.SENSORS} cheap IMUs drives for {robot.SECONDS:g} s.
The nodes get the topics of the IMUs and the wheels, and no calibration. They are not told that:
  {robot.TURNED} is mounted turned by 90 deg,
  {robot.IN_G} reports its acceleration in g,
  {robot.FAILING} has a gyro that freezes after {robot.FAILS_AT:g} s."""
PLANTED = {
    (robot.TURNED, "mounting_learnt"): "turned sensor",
    (robot.IN_G, "accel_in_g"): "sensor in g",
    (robot.FAILING, "gyro_frozen"): "frozen gyro",
}
"""The sensor and the code with which the nodes should name each problem."""
MOST_MISSING = 2.0
"""s. A track that ends earlier than this before the drive does is no result."""


class DemoScore(NamedTuple):
    """RMS errors over the drive."""

    heading: float  # deg
    position: float  # m

    @classmethod
    def of(cls, errors: Errors) -> "DemoScore":
        return cls(float(np.degrees(rms(errors.heading))), float(rms(errors.position)))


@dataclass(frozen=True)
class DemoComparison:
    truth: GroundTrack
    array: Errors
    alone: dict[str, Errors]  # each sensor that stays healthy
    found: dict[tuple[str, str], int]  # from each finding's sensor and code to its stamp
    yardsticks: dict[str, Errors] = field(default_factory=dict)  # by their names

    @property
    def one_sensor(self) -> DemoScore:
        """The median of the sensors alone: what to expect of one that is taken by chance."""
        return DemoScore(*np.median([DemoScore.of(each) for each in self.alone.values()], axis=0))

    def shortcomings(self) -> list[str]:
        """Return each way in which the array did not do its job."""
        missed = [
            f"the {what} was not named" for key, what in PLANTED.items() if key not in self.found
        ]
        scores = zip(DemoScore._fields, DemoScore.of(self.array), self.one_sensor, strict=True)
        worse = [
            f"its {name} was no better than one sensor's"
            for name, own, single in scores
            if not own < single
        ]
        is_cut = self.array.track.seconds[-1] < robot.SECONDS - MOST_MISSING
        return missed + worse + ["its pose ended before the drive did"] * bool(is_cut)

    def verdict(self) -> str:
        array, single = DemoScore.of(self.array), self.one_sensor
        shortcomings = self.shortcomings()
        outcome = (
            f"the array fell short: {'; '.join(shortcomings)}."
            if shortcomings
            else "the array helped, and it named all three problems."
        )
        rivals = {"one sensor": single} | {n: DemoScore.of(e) for n, e in self.yardsticks.items()}
        ratios = [
            f"Its heading error is {array.heading / other.heading:.2f} times that of {name}, and"
            f" its position error {array.position / other.position:.2f} times."
            for name, other in rivals.items()
        ]
        return "\n".join([f"Verdict: {outcome}", *ratios])


def print_comparison(comparison: DemoComparison) -> None:
    scores = {"the array, live": DemoScore.of(comparison.array)}
    scores["one sensor (median of those below)"] = comparison.one_sensor
    scores |= {f"  {name} alone": DemoScore.of(each) for name, each in comparison.alone.items()}
    scores |= {name: DemoScore.of(each) for name, each in comparison.yardsticks.items()}
    length = np.linalg.norm(np.diff(comparison.truth.positions, axis=0), axis=1).sum()
    rows = [[f"RMS error over {length:.0f} m of driving", "heading, deg", "position, m"]]
    rows += [[name, f"{s.heading:.2f}", f"{s.position:.2f}"] for name, s in scores.items()]
    print()
    common.print_table(rows)
    print(
        "Each sensor that stays healthy was also run alone, offline, with the same filter and the\n"
        "same wheels. The plain method is the wheels' speed along the mean of those sensors'"
        " headings:\nit is told which gyro fails. The wheels alone overstate each turn by 2%.\n"
        "This is one drive: --seed draws other sensors,"
        " and the figures vary."
    )
    print(f"\n{comparison.verdict()}")


def draw(comparison: DemoComparison, path: Path) -> None:
    """Write a PNG file with the track, and the errors of heading and position over time."""
    from matplotlib.figure import Figure

    from imu_array_ros.report.drawing import ARRAY, BOUND, SINGLE, SOME, WHEELS

    figure = Figure(figsize=(10, 4.6), constrained_layout=True)
    cells = figure.add_gridspec(2, 2, width_ratios=[2, 3])
    ground, heading = figure.add_subplot(cells[:, 0]), figure.add_subplot(cells[0, 1])
    position = figure.add_subplot(cells[1, 1], sharex=heading)
    lines = [(each, SINGLE, 1.0) for each in comparison.alone.values()]
    lines += zip(comparison.yardsticks.values(), (SOME, WHEELS), (1.2, 1.2), strict=False)
    for errors, colour, width in [*lines, (comparison.array, ARRAY, 2.2)]:
        style: dict[str, Any] = {"color": colour, "linewidth": width}
        ground.plot(*errors.track.positions.T, **style)
        heading.plot(errors.track.seconds, np.degrees(errors.heading), **style)
        position.plot(errors.track.seconds, errors.position, **style)
    ground.plot(*comparison.truth.positions.T, color=BOUND, linewidth=0.8, linestyle="--")
    ground.annotate("start", (0, 0), (0, -12), textcoords="offset points", ha="center")
    labels = ["each healthy sensor alone", *comparison.yardsticks, "the array", "truth"]
    handles = list(ground.lines)[len(comparison.alone) - 1 :]
    ground.legend(
        handles, labels, frameon=False, fontsize=8, loc="center", bbox_to_anchor=(0.58, 0.42)
    )
    ground.set(xlabel="east, m", ylabel="north, m", title="A simulated drive")
    ground.set_aspect("equal", "datalim")
    heading.set(ylabel="heading error, deg", title="Errors, and when each problem was named")
    position.set(xlabel="time, s", ylabel="position error, m", xlim=(-2, robot.SECONDS))
    for key in PLANTED.keys() & comparison.found.keys():
        seconds = (comparison.found[key] - START) / SECOND
        for axes in (heading, position):
            axes.axvline(seconds, color=BOUND, linewidth=0.8, linestyle=":")
        top = position.get_xaxis_transform()
        position.text(seconds + 0.7, 0.97, PLANTED[key], transform=top, rotation=90, va="top")
    for axes in (ground, heading, position):
        axes.grid(alpha=0.25)
        axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, format="png", dpi=100, metadata={"Software": DEMO_PICTURE})
