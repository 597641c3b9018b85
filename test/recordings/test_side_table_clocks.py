"""The time of a table beside the IMUs, at any rate and in any unit."""

import numpy as np
import pytest
from tables import ONE, PLAIN, SECONDS, write

from imu_array_ros.errors import ImuArrayError
from imu_array_ros.recordings.opening import open_recording
from imu_array_ros.recordings.recording import ReadOptions

PER_SECOND = {"s": 1, "ms": 1e3, "us": 1e6}


def imus(folder, origin=0.0):
    return open_recording(write(folder / "imu.csv", PLAIN, SECONDS + origin, ONE))


def speeds(folder, header, times):
    return str(write(folder / "speed.csv", f"{header},vx", times, np.ones(len(times))))


def assert_at(stream, seconds):
    np.testing.assert_allclose(stream.stamps / 1e9, seconds, rtol=0, atol=1e-4)


@pytest.mark.parametrize("origin", [0.0, 5000.0, 1.7e9])
@pytest.mark.parametrize("unit", PER_SECOND)
@pytest.mark.parametrize("rate", [0.2, 0.5, 1, 4, 50, 1000])
def test_a_speed_table_needs_no_unit_at_any_rate(rate, unit, origin, tmp_path):
    seconds = origin + np.arange(0.1, 15, 1 / rate)
    table = speeds(tmp_path, "t", seconds * PER_SECOND[unit])
    assert_at(imus(tmp_path, origin).twists(table), seconds)


@pytest.mark.parametrize("unit", PER_SECOND)
@pytest.mark.parametrize("rate", [0.5, 1, 4])
def test_a_slow_magnetometer_table_needs_no_unit(rate, unit, tmp_path):
    seconds = np.arange(0, 15, 1 / rate)
    write(
        tmp_path / "mag.csv", "time,mx,my,mz", seconds * PER_SECOND[unit], ONE[: len(seconds), 3:]
    )
    imus(tmp_path)
    assert_at(*open_recording(tmp_path).magnetometers(), seconds)


@pytest.mark.parametrize("unit", PER_SECOND)
def test_a_slow_magnetometer_in_the_rows_of_an_imu_has_its_unit(unit, tmp_path):
    fields = np.full((len(ONE), 3), np.nan)
    fields[::100] = 20, 5, -40
    header = f"time{PLAIN[1:]},mx,my,mz"
    path = write(tmp_path / "imu.csv", header, SECONDS * PER_SECOND[unit], ONE, fields)
    assert_at(*open_recording(path).magnetometers(), SECONDS[::100])


@pytest.mark.parametrize("header", ["t", "time [s]"])
def test_the_flag_for_the_imus_does_not_change_a_side_table(header, tmp_path):
    seconds = np.arange(0, 15, 0.25)
    write(tmp_path / "imu.csv", "time" + PLAIN[1:], SECONDS * 1e3, ONE)
    write(tmp_path / "mag.csv", f"{header},mx,my,mz", seconds, ONE[: len(seconds), 3:])
    recording = open_recording(tmp_path, ReadOptions(time_unit="ms"))
    assert_at(*recording.magnetometers(), seconds)
    assert_at(recording.twists(speeds(tmp_path, header, seconds)), seconds)


@pytest.mark.parametrize("seconds", [np.arange(0, 2, 0.25), np.arange(600), np.arange(900, 915)])
def test_t_is_in_seconds_where_the_imus_do_not_show_it(seconds, tmp_path):
    assert_at(imus(tmp_path).twists(speeds(tmp_path, "t", seconds)), seconds)


def test_a_doubtful_unit_is_refused_with_a_cure_that_works(tmp_path):
    recording, seconds = imus(tmp_path), np.arange(600)
    with pytest.raises(ImuArrayError, match=r"speed.csv.*states no unit.*'time \[s\]'"):
        recording.twists(speeds(tmp_path, "time", seconds))
    assert_at(recording.twists(speeds(tmp_path, "time [s]", seconds)), seconds)


def test_the_rate_of_the_imus_is_not_forced_on_a_table_that_has_a_time(tmp_path):
    seconds = np.arange(0, 15, 0.25)
    write(tmp_path / "imu.csv", PLAIN[2:], ONE)
    write(tmp_path / "mag.csv", "t,mx,my,mz", seconds, ONE[: len(seconds), 3:])
    assert_at(*open_recording(tmp_path, ReadOptions(sample_rate=100.0)).magnetometers(), seconds)


@pytest.mark.parametrize("cells", [[f"{n} s" for n in range(15)], ["7"] * 15])
def test_a_bad_time_is_not_answered_with_a_flag_that_is_for_the_imus(cells, tmp_path):
    (tmp_path / "speed.csv").write_text("t,vx\n" + "".join(f"{cell},1.5\n" for cell in cells))
    with pytest.raises(ImuArrayError, match="speed.csv.*'t'") as refusal:
        imus(tmp_path).twists(str(tmp_path / "speed.csv"))
    assert "--" not in str(refusal.value).replace(str(tmp_path), "")


def test_a_row_of_units_counts_in_a_narrow_table(tmp_path):
    table = write(tmp_path / "speed.csv", "t,vx\nms,km/h", np.arange(600) * 250, np.full(600, 36))
    twists = imus(tmp_path).twists(str(table))
    assert_at(twists, np.arange(600) / 4)
    assert twists.values[:, 0] == pytest.approx(10)
