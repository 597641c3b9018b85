"""Real sensors. These skip where the recordings are absent."""

import json

import numpy as np
import pytest
from navigating import navigating
from scipy.spatial.transform import Rotation

from imu_array_ros.core.calibration import poses
from imu_array_ros.core.calibration.record import reframed
from imu_array_ros.core.settings import NavigationSettings
from imu_array_ros.core.statistics import rms
from imu_array_ros.core.types import GRAVITY, SECOND
from imu_array_ros.errors import ImuArrayError
from imu_array_ros.files.calibration_file import read_calibration
from imu_array_ros.files.kalibr import read_chain
from imu_array_ros.files.parameters import Parameters
from imu_array_ros.recordings.opening import open_recording
from imu_array_ros.recordings.recording import ReadOptions
from imu_array_ros.recordings.replay import Replay


def fused(path, *assignments, **options):
    fusion = Replay(
        open_recording(path, ReadOptions(**options)), Parameters(assignments=assignments)
    )
    blocks = [each.fused for each in fusion.handovers()]
    return (
        fusion,
        np.concatenate([b.stamps for b in blocks]),
        np.concatenate([b.table for b in blocks]),
    )


@pytest.mark.parametrize("name", ["dot10_static", "dot4_flight", "dot5_car", "magpie5_drive"])
def test_no_false_alarms(recordings, name, record_property):
    fusion, _, _ = fused(recordings / name)
    shares = [sensor.used_share for sensor in fusion.imu.sensors()]
    record_property("figures", str((np.mean(shares), min(shares))))
    assert min(shares) >= 0.97
    assert not [finding for finding in fusion.findings() if finding.fault]


def test_the_bad_rows_never_show_and_the_variance_is_true(recordings, record_property):
    _, stamps, table = fused(recordings / "dot10_static")
    values = table[:, :6]
    sigmas = np.abs(values - values.mean(axis=0)) / np.sqrt(table[:, 6:12])
    assert sigmas.max() < 6 and sigmas[np.abs(stamps / SECOND - 108.335) < 0.02].max() < 3.5
    ratios = table[:, 6:12].mean(axis=0) / values.var(axis=0)
    record_property("figures", str(ratios))
    assert ratios == pytest.approx(np.ones(6), abs=0.15)


def test_the_report_meets_the_reference_values(recordings, command, tmp_path, record_property):
    options = ["--end", "83.33", "-p", "weighting:=equal"]
    command("analyze", recordings / "dot10_static", "-o", tmp_path / "r", *options)
    summary = json.loads((tmp_path / "r" / "summary.json").read_text())
    own = summary["fused"]
    assert np.degrees(own["gyro_mean"]) == pytest.approx([0.7582, -0.6640, 0.2363], abs=1e-4)
    assert own["accel_mean"] == pytest.approx([-0.2604, -0.1530, 9.8454], abs=1e-4)
    assert np.degrees(own["gyro_std"]) == pytest.approx([0.01682, 0.01967, 0.01698], rel=0.005)
    assert own["accel_std"] == pytest.approx([0.00312, 0.00315, 0.00500], rel=0.005)
    ratio, tilt = summary["noise_ratio"], summary["alignment"]
    assert (ratio["gyro"], ratio["accel"]) == pytest.approx((0.3166, 0.3165), abs=0.001)
    assert np.degrees([tilt["roll"], tilt["pitch"]]) == pytest.approx([-0.890, 1.515], abs=0.001)
    biases = np.degrees([rms(sensor["gyro_mean"]) for sensor in summary["sensors"].values()])
    assert np.percentile(biases, [0, 50, 100]) == pytest.approx([0.590, 1.220, 2.371], abs=0.001)
    assert np.ravel(summary["evaluation"]["sigma_ratio"]) == pytest.approx([0.316] * 9, abs=0.01)
    record_property(
        "figures",
        str(({k: v for k, v in own.items() if k != "allan"}, ratio, summary["evaluation"])),
    )


def test_the_report_names_the_bad_rows(recordings, command, tmp_path):
    command("analyze", recordings / "dot10_static", "-o", tmp_path / "r")
    text = (tmp_path / "r" / "report.html").read_text()
    assert "line 2 is all zeros" in text and "line 13003 is not finite" in text and "13002" in text


def test_the_position_sigma_is_true_on_real_sensors(recordings, record_property):
    def run(*topics):
        recording = open_recording(recordings / "dot10_static", ReadOptions(topics, end=91.0))
        navigation, stamps = navigating(recording, "duration:=30")
        for time in (10, 30, 60):
            next(s for s in stamps if s >= navigation.aligner.alignment.stamp + time * SECOND)
            yield navigation.navigator.solution.position_n, navigation.navigator.sigmas()[:3]

    singles = np.array([list(run(f"/x_stat_{k}")) for k in range(1, 11)])
    array = np.array(list(run()))
    single_scores = rms(singles[:, :, 0] / singles[:, :, 1], axis=(0, 2))
    array_scores = np.abs(array[:, 0] / array[:, 1]).max(axis=1)
    gain = rms(array[-1, 0]) / rms(singles[:, -1, 0])
    record_property("figures", str((single_scores, array_scores, gain, array)))
    assert (single_scores > 0.5).all() and (single_scores < 2).all()
    assert array_scores.max() < 3 and gain <= 0.4


@pytest.mark.parametrize(
    ("name", "options", "refusal"),
    [
        ("dot4_flight", [], None),
        ("magpie5_drive", [], None),
        ("mimu8_calibration", ["--end", "120"], None),
        ("formats/ros1_husky", [], None),
        ("formats/ros2_stinger", [], None),
        ("formats/dot_recording/bei_D4CA6EF17860_20210830_170505.csv", [], None),
        ("formats/dot_recording", [], "unrelated clocks"),
        ("formats/dot_free_acceleration", [], "free acceleration only"),
        ("formats/mt_manager", [], "no time column"),
        ("formats/mt_manager/MT46_01-000_00B42D4D.txt", [], None),
        ("formats/mt_manager/MT_012005D6_031-000_00B421AF.txt", [], None),
        ("formats/mt_manager/MT2022_ACC_GYRO_ROT_MAT_COMMA_00B42D4B.txt", [], "--sample-rate"),
        (
            "formats/mt_manager/MT2022_ACC_GYRO_ROT_ALL_TAB_NAN_00B42D4B.txt",
            ["--sample-rate", "100"],
            None,
        ),
    ],
)
def test_a_report_or_the_real_cause(recordings, command, tmp_path, name, options, refusal):
    arguments = ["analyze", recordings / name, "-o", tmp_path / "r", *options]
    if refusal:
        with pytest.raises(ImuArrayError, match=refusal):
            command(*arguments)
        assert not list(tmp_path.iterdir())
    else:
        command(*arguments)
        assert json.loads((tmp_path / "r" / "summary.json").read_text())["fused"]["count"] > 0
        assert ">nan" not in (tmp_path / "r" / "report.html").read_text().lower()


def test_a_board_of_eight_is_calibrated(recordings, command, tmp_path, record_property):
    board, file = recordings / "mimu8_calibration", tmp_path / "board.yaml"
    command("calibrate", board, "-o", file)
    calibration, errors = read_calibration(file), []
    for k, sensor in enumerate(calibration.values()):
        rotation = [[0, -1, 0], [-1, 0, 0], [0, 0, -1]] if k % 2 else np.eye(3)
        place = [9.45 if k >= 4 else -9.45, 9.45 if k % 4 < 2 else -9.45, -1 if k % 2 else 1]
        angle = Rotation.from_matrix(sensor.mat_bs.T @ rotation).magnitude()
        errors.append([np.degrees(angle), np.linalg.norm(sensor.position * 1e3 - place)])
        assert sensor.gyro_range == pytest.approx(34.87, abs=0.05)
    assert np.max(errors) < 1

    fusion, stamps, table = fused(board, f"calibration_file:={file}")
    samples = fusion.recording.load()
    clipped = np.any(
        [np.abs(own.values[:, :3]).max(axis=1) > 34.7 for own in samples.values()], axis=0
    )
    record_property("figures", str((np.max(errors, axis=0), (table[~clipped, 12] == 8).mean())))
    assert not [finding for finding in fusion.findings() if finding.fault]
    assert len(stamps) == len(clipped) and (table[~clipped, 12] == 8).mean() > 0.97


def test_held_out_poses_read_gravity(recordings, record_property):
    samples = open_recording(recordings / "mimu8_calibration").load()
    spans, before, after = poses.find_poses(samples["/imu_1"], NavigationSettings()), [], []
    for own in samples.values():
        forces = np.array([p.values[:, 3:].mean(axis=0) for p in poses.cut(own, spans, 0).values()])
        for j, force in enumerate(forces):
            # The same face may have been rested on twice; hold out both.
            fit = poses.fit_accelerometer(
                forces[np.linalg.norm(forces - force, axis=1) > 1], GRAVITY, 600
            )
            before.append(np.linalg.norm(forces[j]) - GRAVITY)
            after.append(np.linalg.norm(fit.matrix @ (force - fit.bias)) - GRAVITY)
    record_property("figures", str((len(spans), rms(before), rms(after))))
    assert rms(before) > 0.2 and rms(after) < 0.01


def test_a_ground_robot_against_kalibr(recordings, command, tmp_path, record_property):
    command("calibrate", recordings / "magpie5_drive", "-o", tmp_path / "ours.yaml")
    ours = read_calibration(tmp_path / "ours.yaml").values()
    chain = read_chain(recordings / "magpie5_drive" / "kalibr_imu_chain.yaml")
    del chain["/camera/imu"]
    theirs = reframed(chain, "/imu_chatter_B1").values()
    gain = np.mean([np.diag(sensor.gyro_matrix) for sensor in theirs])
    differences = [
        [
            np.degrees(Rotation.from_matrix(a.mat_bs.T @ b.mat_bs).magnitude()),
            abs((a.time_offset or 0) - b.time_offset) * 1e3,
            np.linalg.norm(a.position / gain - b.position) * 1e3,
        ]
        for a, b in zip(ours, theirs, strict=True)
    ]
    record_property("figures", str((gain, np.round(differences, 2))))
    assert (np.median(differences, axis=0) < [1.0, 2.0, 12.0]).all()
    assert all(sensor.accel_matrix is None for sensor in ours)
