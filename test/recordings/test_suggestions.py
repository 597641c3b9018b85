"""Suggested columns respect the header's names and the motion. In doubt there are none."""

import re

import numpy as np
import pytest
from arrays import dots
from tables import ONE, ROWS, SECONDS, write

from imu_array_ros.core import simulate as sim
from imu_array_ros.errors import ImuArrayError
from imu_array_ros.recordings.opening import open_recording

RATES, FORCES, G = ONE[:, :3], ONE[:, 3:], 9.80665
RANDOM = np.random.default_rng(0)
NOISE = RANDOM.normal(size=(ROWS, 3))
ANGLES = np.cumsum(RATES, axis=0) / 100
DILUTIONS = np.repeat(RANDOM.uniform(1, 3, size=(ROWS // 50, 3)), 50, axis=0).round(2)
STILL = next(iter(dots(1).samples.values())).values[:ROWS]


def carried(vector):
    """Return a vector that is fixed in the world, in the axes of the body that RATES turn."""
    rows = [np.array(vector, float)]
    for rate in RATES[:-1]:
        rows.append(rows[-1] + np.cross(rows[-1], rate) / 100)
    return np.array(rows)


FIELD = carried([0.2, 0.02, -0.43]) + NOISE / 500
"""In gauss."""


def refusal_of(folder, header, *columns):
    with pytest.raises(ImuArrayError) as refusal:
        open_recording(write(folder / "f.csv", header, *columns))
    return str(refusal.value)


def flags_for(folder, header, *columns):
    found = re.search(r"--columns '.*", refusal_of(folder, header, *columns))
    return found and found[0]


@pytest.mark.parametrize(
    ("names", "order", "gyro"),
    [
        ("rollrate,pitchrate,yawrate", [0, 1, 2], "5:7"),
        ("Yaw Rate,Pitch Rate,Roll Rate", [2, 1, 0], "7+6+5"),
        ("gyro_pitch,gyro_roll,gyro_yaw", [1, 0, 2], "6+5+7"),
        ("rollspeed,pitchspeed,yawspeed", [0, 1, 2], "5:7"),
    ],
)
@pytest.mark.parametrize("samples", [ONE, STILL], ids=["moving", "at rest"])
def test_rates_of_roll_pitch_and_yaw_are_the_gyro(names, order, gyro, samples, tmp_path):
    header = f"t,ax,ay,az,{names},roll,pitch,yaw,pdop,hdop,vdop"
    columns = SECONDS, samples[:, 3:], samples[:, order], ANGLES, DILUTIONS
    assert flags_for(tmp_path, header, *columns) == f"--columns 'time=1,gyro={gyro},accel=2:4'"


@pytest.mark.parametrize(
    "names",
    [
        "pdop,hdop,vdop",
        "one,other,third",
        "vx,vy,vz",
        "motor1,motor2,motor3",
        "c1 (uT),c2 (uT),c3 (uT)",
        "c1 (deg),c2 (deg),c3 (deg)",
        "rollrate_cmd,pitchrate_cmd,yawrate_cmd",
    ],
)
def test_columns_that_are_named_otherwise_are_no_gyro_whatever_they_hold(names, tmp_path):
    assert not flags_for(tmp_path, f"t,ax,ay,az,{names}", SECONDS, FORCES, RATES)


NO_GYROS = {
    "field in gauss": (FORCES, FIELD),
    "field in microtesla": (FORCES, FIELD * 100),
    "field at rest": (STILL[:, 3:], FIELD[0] + NOISE / 500),
    "angles": (FORCES, ANGLES),
    "slow values": (FORCES, DILUTIONS),
}


@pytest.mark.parametrize("header", ["", "t,ax,ay,az,hx,hy,hz"])
@pytest.mark.parametrize("case", NO_GYROS)
def test_a_table_without_a_gyro_gets_no_suggestion(case, header, tmp_path):
    assert not flags_for(tmp_path, header, SECONDS, *NO_GYROS[case])


@pytest.mark.parametrize("size", [1, 2.1, 100])
def test_a_field_is_neither_gyro_nor_accelerometer(size, tmp_path):
    flags = flags_for(tmp_path, "", SECONDS, FIELD * size, FORCES, RATES)
    assert flags == "--columns 'time=1,gyro=8:10,accel=5:7'"


def test_a_field_of_size_one_is_not_guessed_apart_from_gravity_in_g(tmp_path):
    assert not flags_for(tmp_path, "", SECONDS, FIELD * 2.1, FORCES / G, RATES)


def test_rates_that_a_wide_motion_contradicts_are_not_suggested(tmp_path):
    samples = next(iter(dots(1, sim.hand_held(), 60.0).samples.values())).values
    header, seconds = "t,ax,ay,az,rollrate,pitchrate,yawrate", np.arange(len(samples)) / 120
    assert flags_for(tmp_path, header, seconds, samples[:, 3:], samples[:, :3])
    assert not flags_for(tmp_path, header, seconds, samples[:, 3:], -samples[:, :3])


def test_at_rest_only_a_gyro_without_a_rival_is_suggested_and_the_doubt_is_told(tmp_path):
    refusal = refusal_of(tmp_path, "", SECONDS, STILL)
    assert "motion does not show" in refusal and "'time=1,gyro=2:4,accel=5:7'" in refusal
    assert not flags_for(tmp_path, "", SECONDS, STILL, NOISE / 100)


UNKNOWN = "d1,d2,d3,b1,b2,b3"
TIMES = {
    "coarse": ("Time (s)", [SECONDS.round(1)], "1"),
    "slow": ("Time (s)", [SECONDS * 100], "1"),
    "behind a count": ("row,Time (s)", [np.arange(ROWS), SECONDS.round(1)], "2"),
    "behind a coarse one": ("time,millis", [SECONDS.round(1), SECONDS * 1e3], "2"),
    "in two parts": ("sec,nsec", [SECONDS // 1, (SECONDS % 1 * 1e9).round()], "1+2"),
}


@pytest.mark.parametrize("case", TIMES)
def test_the_time_that_the_header_names_is_suggested_in_its_own_unit(case, tmp_path):
    names, columns, time = TIMES[case]
    flags = flags_for(tmp_path, f"{names},{UNKNOWN}", *columns, ONE)
    assert f"'time={time}," in flags and "--time-unit" not in flags


def test_a_named_time_that_cannot_serve_is_not_called_missing(tmp_path):
    refusal = refusal_of(tmp_path, f"Time (s),{UNKNOWN}", np.zeros(ROWS), ONE)
    assert "'Time (s)' is no usable time" in refusal and "no time column" not in refusal


def test_a_count_of_rows_is_not_suggested_as_the_time(tmp_path):
    refusal = refusal_of(tmp_path, "", np.arange(ROWS), ONE)
    assert "--sample-rate" in refusal and "time=" not in refusal


def test_unknown_names_above_a_row_of_units_are_found(tmp_path):
    header = f"Time,{UNKNOWN}\ns,rad/s,rad/s,rad/s,m/s2,m/s2,m/s2"
    assert "1 'Time [s]', 2 'd1 [rad/s]'" in refusal_of(tmp_path, header, SECONDS, ONE)


def test_a_unit_belongs_to_its_name_where_spaces_separate_the_cells(tmp_path):
    header = "Time (s) wx wy wz ax [g] ay [g] az [g]"
    np.savetxt(tmp_path / "f.txt", np.c_[SECONDS, RATES, FORCES / G], header=header, comments="")
    samples = open_recording(tmp_path / "f.txt").load()["/f"]
    np.testing.assert_allclose(np.c_[samples.stamps / 1e9, samples.values], np.c_[SECONDS, ONE])
