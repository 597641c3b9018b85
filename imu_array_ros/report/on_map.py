"""The drive on the map, with its fixes: `map` of the summary, and the words for it."""

from typing import Any

import numpy as np

from imu_array_ros.core.geodesy import are_places
from imu_array_ros.core.statistics import rms
from imu_array_ros.core.truth.track import Track
from imu_array_ros.files.parameters import InsParameters, Parameters
from imu_array_ros.pipeline.inputs import FIX
from imu_array_ros.pipeline.pipeline import Stage
from imu_array_ros.recordings.recording import Recording
from imu_array_ros.recordings.replay import Replay
from imu_array_ros.recordings.runs import Run, follow
from imu_array_ros.report.aids import fix_text
from imu_array_ros.report.markup import Images, figure, tag
from imu_array_ros.report.progress import Progress


class MapRun:
    """It takes a pass of its own over the recording, if there are fixes."""

    def __init__(self, recording: Recording, parameters: Parameters, magnetometer: bool) -> None:
        has_fixes = parameters.of(InsParameters).fix_topic
        self._replay = Replay(recording, parameters, Stage.INS, magnetometer) if has_fixes else None
        self.result: tuple[Run, Track] | None = None
        """The run, and the fixes on the same map."""

    def run(self, progress: Progress) -> None:
        if (replay := self._replay) is None:
            return
        recording = replay.recording
        run = follow(replay, progress(recording.messages(), recording.count, "Following the fixes"))
        fixes = next(stream for stream, _ in replay.sources if stream.kind is FIX)
        fixes = fixes.only(np.flatnonzero(are_places(*fixes.values[:, :2].T)))
        assert replay.navigator.fixes and (local := replay.navigator.fixes.reception.local)
        at_datums_height = np.c_[fixes.values[:, :2], np.full(len(fixes.stamps), local.datum[2])]
        places = local.to_local(at_datums_height) @ [1, 1j, 0]
        self.result = run, Track(fixes.stamps, places, np.full(len(places), np.nan))

    def summary(self) -> dict[str, Any] | None:
        if self.result is None:
            return None
        (track, position_sigmas, heading_sigmas, replay), fixes = self.result
        fixes, aid = fixes.only(track.covers(fixes.stamps)), replay.navigator.fixes
        assert aid and aid.reception.local
        lessons = aid.lessons()
        return {
            "datum": aid.reception.local.datum,
            "from_fixes": rms(np.abs(track.at(fixes.stamps).places - fixes.places)),
            "position_sigma": np.median(position_sigmas),
            "heading_sigma": heading_sigmas[-1],
            "gyro_gain": lessons and lessons.gain,
            "odometry_scale": lessons.scale if lessons and replay.navigator.odometry else None,
            "text": fix_text(aid, replay.navigator.odometry is not None),
        }


def map_section(summary: dict[str, Any], images: Images) -> str:
    caption = "The track of imu_array/map_pose, over the fixes."
    sigma = f" The position's σ is typically {summary['position_sigma']:.2g} m."
    return tag("p", summary["text"] + sigma) + figure(images["map"], caption)
