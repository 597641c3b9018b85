"""From the learner's state to the findings that hold at the end of a block."""

from typing import TYPE_CHECKING

import numpy as np

from imu_array_ros.core.fusion.health import findings
from imu_array_ros.core.fusion.intake.block import Block
from imu_array_ros.core.fusion.model.sensor_model import DRIFT
from imu_array_ros.core.fusion.robust import median
from imu_array_ros.core.types import GYRO, Finding

if TYPE_CHECKING:
    from imu_array_ros.core.fusion.learner import Learner

NOTED_LAG = 0.025  # s
NOTED_DRIFT_BLOCKS = 40
START_UP_BLOCKS = 3
NOTED_STEP = 3.0
"""A converter is called coarse if its step is this many times the typical sensor's noise."""
NOTED_OFFSET = 0.15  # rad/s, on one axis


def review(learner: "Learner", names: list[str], block: Block, max_wait: int) -> list[Finding]:
    models, monitor = learner.models, learner.monitor
    found = findings.of_intake(names, block.lanes, learner.absent | learner.disabled, max_wait)
    drift, offsets = models.parameters[:, DRIFT], models.parameters[:, GYRO]
    drifts = models.drifting_blocks > NOTED_DRIFT_BLOCKS
    offsets = np.abs(offsets - median(offsets)).max(axis=1) * monitor.ok[:, 0]
    odd = drifts | (offsets > NOTED_OFFSET) | (np.abs(models.applied_lag) > NOTED_LAG)
    odd |= learner.setup.mounted | learner.absent | monitor.in_dead_band
    odd |= (~learner.blender.in_use | (learner.clipped + learner.spikes + learner.steps > 0)).any(
        axis=1
    )
    for k in np.flatnonzero(odd).tolist():
        name = names[k]
        if learner.disabled[k]:
            found.append(findings.notice(name, "disabled"))
        elif not learner.absent[k]:
            found += _of_sensor(learner, k, names)
            if drifts[k]:
                found.append(findings.clock_drift(name, drift[k]))
            elif abs(models.applied_lag[k]) > NOTED_LAG and monitor.ok[k].all():
                found.append(findings.time_offset(name, models.applied_lag[k]))
            if offsets[k] > NOTED_OFFSET and not learner.setup.barred[k].any():
                found.append(findings.large_offset(name, offsets[k]))
        else:
            absence = findings.of_absence(name, block.lanes[k], max_wait)
            # Drivers seldom start, and files seldom end, at the same instant.
            starting = not learner.heard[k] and learner.blocks <= START_UP_BLOCKS
            just_come = not learner.heard[k] and absence.code == "late" and block.lanes[k].lead >= 0
            if not just_come and (absence.code != "silent" or starting == block.ends_stream):
                found.append(absence)
    for triad in np.flatnonzero(monitor.disagreement).tolist():
        pair = [names[k] for k in np.flatnonzero(learner.blender.in_use[:, triad])]
        found.append(findings.disagreement(pair, triad, monitor.disagreement[triad]))
    if learner.blender.count < learner.settings.min_sensors:
        found.append(findings.too_few(learner.blender.count, learner.settings.min_sensors))
    return found


def _of_sensor(learner: "Learner", k: int, names: list[str]) -> list[Finding]:
    name, setup, learn_mounting = names[k], learner.setup, learner.settings.learn_mounting
    found = [findings.of_setup(name, *item, learn_mounting) for item in setup.mistakes[k].items()]
    if k in learner.twins:
        return [findings.duplicate(name, names[learner.twins[k]])]
    if setup.mounted[k] and not found:
        rpy = learner.models.calibration(k).rotation_rpy
        assert rpy is not None
        found.append(findings.mounting_learnt(name, rpy))
    if learner.monitor.in_dead_band[k]:
        found.append(findings.notice(name, "dead_band"))
    for triad, verdict in enumerate(learner.monitor.verdicts[k]):
        if setup.barred[k, triad]:
            continue
        if verdict.state == "lagging":
            found.append(findings.lagging(name, learner.models.applied_lag[k]))
        elif verdict.state == "slipped":
            found.append(findings.of_setup(name, "slipped", 1.0, learn_mounting))
        elif verdict.state in findings.HEALTH:
            found.append(findings.of_triad(name, triad, verdict.state))
        elif learner.clipped[k, triad]:
            found.append(findings.of_triad(name, triad, "clipped", fault=False))
        elif learner.steps[k, triad] ** 2 > NOTED_STEP**2 * median(learner.raw_noise)[triad]:
            found.append(findings.coarse(name, triad, learner.steps[k, triad]))
        elif learner.spikes[k, triad] and verdict.state == "ok" and learner.blender.count > 2:
            found.append(findings.outlier(name, triad))
    return found
