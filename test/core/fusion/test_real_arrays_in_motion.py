"""Fusion on real arrays in motion, with no calibration file. These skip without the recordings."""

from copy import deepcopy
from functools import cache
from itertools import product

import measures
import numpy as np
import pytest
from arrays import fuse, fuse_on, messages_of
from scipy.spatial.transform import Rotation

from imu_array_ros.core.fusion.virtual_imu import VirtualImu
from imu_array_ros.core.statistics import rms
from imu_array_ros.core.types import SECOND, TRIADS
from imu_array_ros.files.calibration_file import read_calibration
from imu_array_ros.recordings.opening import open_recording
from imu_array_ros.recordings.recording import ReadOptions

DRIVES = pytest.mark.parametrize("name", ["dot5_car", "magpie5_drive"])


@cache
def load(folder, end=None):
    samples = open_recording(folder, ReadOptions(end=end)).load()
    return samples, min(own.stamps[0] for own in samples.values())


@DRIVES
def test_modest_faults_are_named_within_five_seconds(recordings, name, record_property):
    (samples, origin), missed = load(recordings / name, 56.0), []
    since = origin + 50 * SECOND
    # All cases share the recording up to here, so that part is fused once.
    parting, common = since - SECOND // 2, VirtualImu(list(samples))
    for message in messages_of({n: own.between(-1, parting) for n, own in samples.items()}):
        common.push(*message)
    for (k, victim), fault in product(enumerate(samples), measures.MODEST_FAULTS):
        spoilt = {
            **samples,
            victim: measures.with_modest_fault(samples[victim], fault, since, k % 3),
        }
        rest = messages_of({n: own.between(parting + 1, 2**62) for n, own in spoilt.items()})
        result = fuse_on(deepcopy(common), rest)
        assert result.blamed <= {victim}
        faults = [event.end for event in result.imu.events if event.finding.fault]
        assert all(end > since for end in faults)
        missed += [(victim, fault)] * bool(not faults or faults[0] > since + 5 * SECOND)
    record_property("figures", str(missed))
    assert len(missed) <= 5


@DRIVES
def test_split_halves_beat_plain_means_and_state_their_error(recordings, name, record_property):
    samples, origin = load(recordings / name)
    halves = [dict(list(samples.items())[k::2]) for k in (0, 1)]
    ours = [fuse(half) for half in halves]
    streams = [((own.stamps - origin) / SECOND, own.values) for own in ours]
    edges, kept = measures.common_spans(streams[0][0], streams[1][0])
    error = measures.halves_error(*streams, edges, kept)
    plain = [measures.plain_mean([own.clean() for own in half.values()], origin) for half in halves]
    ratio = error / measures.halves_error(*plain, edges, kept)
    claimed = sum(
        measures.claimed(s[0], o.variances, edges) for s, o in zip(streams, ours, strict=True)
    )
    score = error / [np.sqrt(claimed[kept][:, triad].mean()) for triad in TRIADS]
    record_property("figures", str((ratio, score)))
    assert ratio.max() < 1
    assert score.min() > 0.5 and score.max() < 1.3


@DRIVES
def test_two_sensors_turned_at_random_join_and_can_be_saved(recordings, name, record_property):
    samples, origin = load(recordings / name, 50.0)
    names, turns = list(samples), Rotation.random(2, random_state=len(name))
    turned = {
        **samples,
        **{names[k]: measures.turned(samples[names[k]], turns[i]) for i, k in enumerate((1, 3))},
    }
    before, after = fuse(samples), fuse(turned)
    late = after.stamps > origin + 30 * SECOND
    edges = np.arange(30.0, 49.6, measures.SPAN)
    old, new = (
        measures.integrals((r.stamps - origin) / SECOND, r.values[:, :3], edges)
        for r in (before, after)
    )
    # The array has the mean axes of the sensors that share them, and those are now three, not five.
    turn = Rotation.align_vectors(old - old.mean(axis=0), new - new.mean(axis=0))[0]
    difference = turn.apply(new) - old
    change = rms(difference - difference.mean(axis=0)) / rms(old)
    assert turn.magnitude() < np.radians(4)
    record_property("figures", str((change, turn.magnitude(), (after.sensors[late] == 5).mean())))
    assert (after.sensors[late] == 5).mean() > 0.97 and change < 0.05
    assert all("mounting_learnt" in after.codes(names[k]) for k in (1, 3))
    start = {name: own.between(0, origin + 3 * SECOND) for name, own in turned.items()}
    again = fuse(start, calibration=after.imu.calibration())
    assert np.median(again.sensors[again.stamps < again.stamps[0] + SECOND]) == 5


def test_a_board_of_eight_needs_no_file(recordings, command, tmp_path, record_property):
    board, file = recordings / "mimu8_calibration", tmp_path / "learnt.yaml"
    command("fuse", board, "-o", tmp_path / "first.csv", "--save-calibration", file)
    nominal = [np.eye(3), [[0, -1, 0], [-1, 0, 0], [0, 0, -1]]] * 4
    errors = [
        np.degrees(Rotation.from_matrix(sensor.mat_bs.T @ mat).magnitude())
        for sensor, mat in zip(read_calibration(file).values(), nominal, strict=True)
    ]
    record_property("figures", str(errors))
    assert max(errors) < 1.5
    command(
        "fuse", board, "-o", tmp_path / "next.csv", "--end=2", "-p", f"calibration_file:={file}"
    )
    first, second = (
        np.loadtxt(tmp_path / f, delimiter=",", skiprows=1) for f in ("first.csv", "next.csv")
    )
    assert np.median(first[len(first) // 2 :, 13]) == 8 and (second[:, 13] == 8).mean() > 0.97


def test_a_sensor_comes_back_once_its_drift_has_ended(recordings):
    result = fuse(load(recordings / "car2/04")[0])
    assert min(sensor.used_share for sensor in result.imu.sensors()) > 0.88


def test_the_gyro_bias_stays_when_a_sensor_is_placed_after_a_start_with_the_engine_running(
    recordings,
):
    result = fuse(load(recordings / "car2/02")[0])
    first, last = result.values[:600, :3].mean(axis=0), result.values[-120:, :3].mean(axis=0)
    assert np.abs(last - first).max() < 2e-3
