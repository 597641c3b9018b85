"""analyze and calibrate with --truth, and calibrate --whole-turns."""

import json

import numpy as np
import pytest
from outdoors import FIXES, POSES, WHEELS, Outing, laps, write_tum
from scipy.spatial.transform import Rotation

from imu_array_ros.api import dead_reckon, open_recording
from imu_array_ros.cli import calibrate_drive
from imu_array_ros.core import simulate as sim
from imu_array_ros.core.simulate_vehicle import Vehicle, pulse
from imu_array_ros.core.truth.track import Track
from imu_array_ros.core.types import SECOND
from imu_array_ros.errors import ImuArrayError
from imu_array_ros.files.calibration_file import read_whole
from imu_array_ros.files.parameters import Parameters
from imu_array_ros.recordings.truths import read_truth
from imu_array_ros.report import answer
from imu_array_ros.report.tracks import Tracks

LATE = 1.5
OUTING = Outing(laps(50.0), gain=1.02, scale=1.03, count=1)


@pytest.fixture(scope="module")
def bag(tmp_path_factory):
    return OUTING.write_bag(tmp_path_factory.mktemp("outing") / "bag", LATE)


def compared(inputs, truth, odometry=WHEELS):
    parameters = Parameters([], [f"odometry_topic:={odometry}"])
    tracks = Tracks(open_recording(inputs), parameters, False, str(truth))
    tracks.run(lambda items, *_: items)
    return tracks


def test_a_file_a_topic_and_two_frames_give_the_same_truth(bag, tmp_path):
    file = write_tum(tmp_path / "truth.tum", *OUTING.truth(LATE))
    first, *others = (
        read_truth(open_recording(bag), each) for each in (str(file), POSES, "world:base_link")
    )
    for other in others:
        assert other.stamps == pytest.approx(first.stamps, abs=1000)
        for own, theirs in zip(other.track()[1:], first.track()[1:], strict=True):
            assert own == pytest.approx(theirs, abs=1e-6)


def evo_error(track, truth):
    """Return the RMS that evo finds after its own alignment."""
    trajectory, metrics = (pytest.importorskip(f"evo.core.{n}") for n in ("trajectory", "metrics"))
    truth = truth.only(track.covers(truth.stamps))
    true, own = (
        trajectory.PosePath3D(
            np.c_[p.real, p.imag, 0 * p.real], np.tile([1.0, 0, 0, 0], (len(p), 1))
        )
        for p in (truth.places, track.at(truth.stamps).places)
    )
    own.align(true)
    error = metrics.APE(metrics.PoseRelation.translation_part)
    error.process_data((true, own))
    return error.get_statistic(metrics.StatisticsType.rmse)


def test_a_late_truth_at_another_origin_and_place_is_found_and_scored_as_evo_does(bag, tmp_path):
    stamps, poses = OUTING.truth(LATE)
    world, attitudes = Rotation.from_euler("z", 1.0), Rotation.from_quat(poses[:, 3:])
    places = world.apply(poses[:, :3] + attitudes.apply([0.6, -0.3, 0.0])) + [100, -50, 3]
    kept = np.abs(stamps - sim.START - 30 * SECOND) > 2 * SECOND
    poses = np.c_[places, (world * attitudes).as_quat()]
    tracks = compared(bag, write_tum(tmp_path / "t.tum", stamps[kept], poses[kept]))
    found = tracks.truth_summary()
    assert found["clock_offset"] == pytest.approx(LATE, abs=0.03) and len(found["holes"]) == 1
    assert found["fit"]["gain"]["value"] == pytest.approx(1.02, abs=0.003)
    assert found["turn"] == pytest.approx(3.0, abs=0.1)
    assert set(found["methods"]) == {"array", "plain", "wheels"}
    for name, track in tracks.methods.items():
        own = evo_error(tracks.at_truths_point(track), tracks.match.truth)
        assert found["methods"][name]["position_rms"] == pytest.approx(own, rel=0.01)


@pytest.mark.parametrize("name", ["car2/02", "campus_robot"])
def test_on_a_real_drive_the_error_is_what_evo_finds_of_navigates_track(recordings, name):
    folder = recordings / name
    tables = [str(path) for path in sorted(folder.glob("imu_*.csv"))]
    tracks = compared(tables, folder / "truth.tum", folder / "odom.csv")
    twists = (recording := open_recording(tables)).twists(str(folder / "odom.csv"))
    out = dead_reckon(recording, odometry=(twists.stamps, twists.values), base_frame="base_link")
    table = np.loadtxt(folder / "truth.tum")
    truth = Track(np.round(table[:, 0] * SECOND), table[:, 1:3] @ [1, 1j], 0 * table[:, 0])
    own = evo_error(Track(out.stamps, out.positions @ [1, 1j, 0], 0.0 * out.stamps), truth)
    assert tracks.truth_summary()["methods"]["array"]["position_rms"] == pytest.approx(
        own, rel=0.05
    )


@pytest.mark.long
def test_the_report_leads_with_the_answer_from_fixes_as_the_truth(bag, command, tmp_path):
    printed = command("analyze", bag, "--odometry", WHEELS, "--truth", FIXES, "-o", tmp_path)
    truth = json.loads((tmp_path / "summary.json").read_text())["truth"]
    page = (tmp_path / "report.html").read_text()
    assert "positions only" in printed and truth["methods"]["array"]["heading_rms"] is None
    assert page.index("On this drive the array") < page.index("The sensors</h2>")
    truth["methods"]["array"]["position_share"] *= 10
    assert "does not help" in answer.answer(truth)[0]


@pytest.mark.long
def test_without_a_truth_the_report_offers_the_wheels_and_then_draws_the_track(
    bag, command, tmp_path
):
    assert f"add --odometry {WHEELS}" in command("analyze", bag, "--end=12", "-o", tmp_path / "a")
    printed = command("analyze", bag, "--end=12", "--odometry", WHEELS, "-o", tmp_path / "b")
    assert "expect the heading to drift" in printed
    assert (tmp_path / "b" / "figures" / "tracks.png").is_file()


def test_a_truth_of_another_time_or_another_drive_is_refused(bag, tmp_path):
    other = Outing(Vehicle(lambda t: 1 + np.cos(0.2 * t), lambda t: -0.4 * np.cos(0.9 * t), 50.0))
    for truth, reason in ((OUTING.truth(3600.0), "overlap"), (other.truth(), "does not fit")):
        with pytest.raises(ImuArrayError, match=reason):
            compared(bag, write_tum(tmp_path / "truth.tum", *truth))


@pytest.mark.long
def test_a_drive_calibrates_gain_and_scale_and_the_filter_gains_by_them(bag, command, tmp_path):
    given, file = tmp_path / "given.yaml", tmp_path / "driven.yaml"
    given.write_text("format_version: 1\nsensors:\n  /imu_1/data: {gyro_range: 30.0}\n")
    flags = ["--odometry", WHEELS, "-p", f"calibration_file:={given}"]
    assert "left alone" in command("calibrate", bag, "--truth", POSES, *flags, "-o", file)
    sensors, _, robot = read_whole(str(file))
    assert sensors["/imu_1/data"].gyro_range == 30.0
    assert np.diag(sensors["/imu_1/data"].gyro_matrix) == pytest.approx([1, 1, 1 / 1.02], abs=0.002)
    assert robot.odometry.scale == pytest.approx(1.03, abs=0.002)

    later = Outing(laps(40.0, -1.0, 0.0), gain=1.02, scale=1.03, count=1)
    ends = []
    for keywords in ({}, {"calibration_file": file}):
        out = later.navigate(fixes=None, **keywords)
        miss = later.errors(out.stamps, out.positions, out.quaternions)[1][-1]
        ends.append((miss, np.hypot(*out.sigmas[-1, :2])))
    assert (np.array(ends[1]) < 0.4 * np.array(ends[0])).all() and ends[1][0] < 3 * ends[1][1]


def test_a_small_scale_that_is_contradicted_still_bounds_the_doubt(command, tmp_path, monkeypatch):
    monkeypatch.setattr(calibrate_drive, "bears_out_scale", lambda match: False)
    bag = Outing(laps(40.0), scale=1.004, count=1).write_bag(tmp_path / "bag")
    command("calibrate", bag, "--truth", POSES, "--odometry", WHEELS, "-o", tmp_path / "c.yaml")
    odometry = read_whole(tmp_path / "c.yaml").robot.odometry
    assert odometry.scale == 1.0 and 0.003 < odometry.sigma["scale"] < 0.007


def spinning(turns, path):
    rate = 0.8 * np.sign(turns)
    end = 10.0 + turns * 2 * np.pi / rate
    vehicle = Vehicle(np.zeros_like, lambda t: rate * pulse(t, 10.0, end), end + 11.0)
    return Outing(vehicle, gain=0.97).write_bag(path)


@pytest.mark.long
def test_five_turns_on_the_spot_give_the_gain(command, tmp_path):
    bag, file = spinning(-5, tmp_path / "bag"), tmp_path / "turned.yaml"
    assert "5 whole turns" in command("calibrate", bag, "--whole-turns", "-o", file)
    for sensor in read_whole(str(file)).sensors.values():
        assert 1 / sensor.gyro_matrix[2, 2] == pytest.approx(0.97, abs=0.001)


def test_half_a_turn_too_many_is_refused(command, tmp_path):
    bag, file = spinning(1.55, tmp_path / "bag"), tmp_path / "turned.yaml"
    with pytest.raises(ImuArrayError, match="not near one or more whole turns"):
        command("calibrate", bag, "--whole-turns", "-o", file)
    assert not file.exists()


def test_the_gain_that_real_gyros_were_recorded_with_is_found(recordings, command, tmp_path):
    folder = recordings / "magpie5_wander"
    for name, own in open_recording(sorted(map(str, folder.glob("imu_*.csv")))).load().items():
        table = np.c_[own.stamps / SECOND, own.values * np.repeat([0.87, 1.0], 3)]
        header = "t,wx,wy,wz,ax,ay,az"
        np.savetxt(
            tmp_path / f"{name.split('/')[1]}.csv", table, "%.9f", ",", header=header, comments=""
        )
    tables, file = sorted(tmp_path.glob("*.csv")), tmp_path / "driven.yaml"
    printed = command("calibrate", *tables, "--truth", folder / "truth.tum", "-o", file)
    gain = next(line for line in printed.splitlines() if line.startswith("the array")).split()[-2]
    assert float(gain) == pytest.approx(0.87, abs=0.025)


def test_a_course_in_place_of_an_attitude_is_not_held_against_our_sigma(recordings):
    folder = recordings / "city_car"
    found = compared(
        folder / "imu_1.csv", folder / "truth.tum", folder / "odom.csv"
    ).truth_summary()
    assert found["has_odd_headings"] and found["error_over_sigma"]["position"] < 2


def test_a_scale_that_the_whole_track_contradicts_is_left_alone(recordings, command, tmp_path):
    folder, file = recordings / "car2" / "10", tmp_path / "driven.yaml"
    sources = ["--odometry", folder / "odom.csv", "--truth", folder / "truth.tum"]
    with pytest.raises(ImuArrayError, match="shows nothing.*contradicts"):
        command("calibrate", *sorted(folder.glob("imu_*.csv")), *sources, "-o", file)
