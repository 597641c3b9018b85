"""The drive by each method, and beside any truth: `track` and `truth` of the summary.

It takes a pass of its own over the recording, and one more for each sensor alone.
"""

from typing import Any

import numpy as np

from imu_array_ros.core.statistics import rms
from imu_array_ros.core.truth import scores
from imu_array_ros.core.truth.matching import Match, best_match
from imu_array_ros.core.truth.track import Track
from imu_array_ros.core.types import SECOND, Array
from imu_array_ros.files.parameters import Parameters
from imu_array_ros.recordings.recording import Recording
from imu_array_ros.recordings.runs import RecordedDrive, Run, follow
from imu_array_ros.recordings.truths import read_truth
from imu_array_ros.report.progress import Progress


class Tracks:
    def __init__(
        self, recording: Recording, parameters: Parameters, magnetometer: bool, truth: str | None
    ) -> None:
        """This opens the odometry and the truth. `run` does the work."""
        self._drive, self._magnetometer, self.source = (
            RecordedDrive(recording, parameters),
            magnetometer,
            truth,
        )
        self._poses = read_truth(recording, truth) if truth else None
        self.array: Run | None = None
        self.match: Match | None = None
        self.methods: dict[str, Track] = {}
        """array, plain, and wheels where they give a rate of turn."""
        self.alone: dict[str, Track | None] = {}

    def run(self, progress: Progress) -> None:
        drive, recording = self._drive, self._drive.recording
        if not (drive.twists or self._poses):
            return
        messages = progress(recording.messages(), recording.count, "Navigating")
        self.array = array = follow(drive.replay(self._magnetometer), messages)
        self.methods = {"array": array.track}
        if self._poses is None:
            return
        samples = recording.load()
        self.methods |= drive.yardsticks(samples, array)
        ours = [array.track, self.methods["plain"]]
        self.match = best_match(ours, self._poses.track(), str(self.source))
        for name in (
            progress(samples, len(samples), "Each sensor alone") if len(samples) > 1 else ()
        ):
            run = drive.alone(name, samples[name], array.replay)
            self.alone[name] = run and run.track

    def at_truths_point(self, track: Track) -> Track:
        assert self.match is not None
        return track.of_point(self.match.lever)

    def from_start(self, track: Track) -> scores.Placed:
        assert self.match is not None
        return scores.placed_at_start(self.at_truths_point(track), self.match.truth)

    def sigmas_at(self, stamps: Array) -> tuple[Array, Array]:
        """Return the array's sigmas of position and heading, with the truth's own scatter."""
        assert self.array is not None and self.match is not None
        array, fit = self.array, self.match.fit
        position = np.interp(stamps, array.track.stamps, array.position_sigmas)
        heading = np.interp(stamps, array.track.stamps, array.heading_sigmas)
        return np.hypot(position, fit.place_error), np.hypot(heading, fit.heading_error)

    # The summary

    def track_summary(self) -> dict[str, Any] | None:
        """What the filter expects of its own track, if there is odometry."""
        if self.array is None or not self.array.track.has_places:
            return None
        track, position_sigmas, heading_sigmas, *_ = self.array
        minutes = (track.stamps[-1] - track.stamps[0]) / SECOND / 60
        return {
            "way": track.way,
            "turn": np.abs(np.diff(track.thinned(1.0).headings)).sum(),
            "from_start": abs(track.places[-1] - track.places[0]),
            "position_sigma": position_sigmas[-1],
            "heading_sigma": heading_sigmas[-1],
            "heading_drift": heading_sigmas[-1] / max(minutes, 1 / 60),
        }

    def _score(self, track: Track | None) -> dict[str, float] | None:
        assert self.match is not None
        if track is None or track.covers(self.match.truth.stamps).sum() < 2:
            return None
        return scores.score(self.at_truths_point(track), self.match.truth)._asdict()

    def truth_summary(self) -> dict[str, Any] | None:
        if self.match is None or self.array is None:
            return None
        match, (found, sigmas, *_) = self.match, self.match.fit
        best = scores.best_placed(self.at_truths_point(self.array.track), match.truth)
        start = self.from_start(self.array.track)
        errors = start.misses, start.heading_errors
        ratios = [
            rms(e) / rms(s) for e, s in zip(errors, self.sigmas_at(start.track.stamps), strict=True)
        ]
        return {
            "source": self.source,
            "methods": {name: self._score(track) for name, track in self.methods.items()},
            "sensors": {name: self._score(track) for name, track in self.alone.items()},
            "error_over_sigma": dict(zip(("position", "heading"), ratios, strict=True)),
            "way": match.truth.way,
            "duration": (match.truth.stamps[-1] - match.truth.stamps[0]) / SECOND,
            "rate": SECOND / np.median(np.diff(match.truth.stamps)),
            "has_headings": match.truth.has_headings,
            "has_odd_headings": match.has_odd_headings,
            "clock_offset": match.clock,
            "lever": [match.lever.real, match.lever.imag],
            "turn": best.turn,
            "origin": [best.track.places[0].real, best.track.places[0].imag],
            "mounting": best.mounting,
            "jumps": (match.jumps - self.array.replay.first_stamp) / SECOND,
            "keeps_jumps": match.keeps_jumps,
            "holes": match.holes,
            "fit": {
                name: {"value": value, "sigma": sigma}
                for name, value, sigma in zip(found._fields, found, sigmas, strict=True)
            },
        }
