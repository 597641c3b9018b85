"""Text files as people save them."""

import re

import numpy as np
import pytest
from arrays import dots, fuse_messages
from hypothesis import given
from hypothesis import strategies as st
from savings import SAVINGS

from imu_array_ros.core import simulate as sim
from imu_array_ros.errors import ImuArrayError
from imu_array_ros.recordings.opening import open_recording
from imu_array_ros.recordings.recording import ReadOptions

VALUES = dots(1, sim.drive(-5.0), 3.0).samples["/imu_1/data"].values[:300].round(6)
DEGREES = [180 / np.pi] * 3 + [1.0] * 3


def table(header, time, scale=1.0, separator=",", values=VALUES):
    rows = [[time(i), *(f"{v:.9f}" for v in row * scale)] for i, row in enumerate(values)]
    return header + "\n" + "".join(separator.join(map(str, row)) + "\n" for row in rows)


def plain(time=lambda i: i / 100, **options):
    return table("t,wx,wy,wz,ax,ay,az", time, **options)


XSENS = "PacketCounter,SampleTimeFine,Gyr_X,Gyr_Y,Gyr_Z,Acc_X,Acc_Y,Acc_Z"
FORMATS = {
    "plain": plain(),
    "paper": table("Time,w_x,w_y,w_z,f_x,f_y,f_z", lambda i: i / 100, DEGREES),
    "dot": table(
        f"DeviceTag:,left\n© Xsens\n\n{XSENS}",
        lambda i: f"{i},{(2**32 - 999 + i * 10_000) % 2**32}",
        DEGREES,
    ),
    "mt": table(f"// Update Rate: 100.0Hz\n{XSENS}", lambda i: f"{(65_500 + i) % 65_536},"),
    "mt timed": table(f"// General information:\n{XSENS}", lambda i: f"{i},{i * 100}"),
    "euroc": table(
        "#timestamp [ns],"
        + ",".join(
            f"{q}_RS_S_{a} [{u}]" for q, u in (("w", "rad s^-1"), ("a", "m s^-2")) for a in "xyz"
        ),
        lambda i: 1403636579758555392 + i * 10**7,
    ),
    "units": table(
        "Time (ms),"
        + ",".join(
            f"{q} {a} ({u})"
            for q, u in (("Gyroscope", "°/s"), ("Accelerometer", "g"))
            for a in "XYZ"
        ),
        lambda i: i * 10,
        np.divide(DEGREES, [1, 1, 1, 9.80665, 9.80665, 9.80665]),
    ),
    "rostopic": table(
        "%time,field.header.stamp,"
        + ",".join(
            f"field.{q}.{a}" for q in ("angular_velocity", "linear_acceleration") for a in "xyz"
        ),
        lambda i: f"{i**2},{17 * 10**17 + i * 10**7}",
    ),
}


def read(folder, content, **options):
    (folder / "imu.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    recording = open_recording(folder / "imu.csv", ReadOptions(**options))
    return recording.load()["/imu"], " ".join(warning.message for warning in recording.warnings)


@pytest.mark.parametrize("saving", SAVINGS)
@pytest.mark.parametrize("kind", FORMATS)
def test_every_format_however_saved(kind, saving, tmp_path):
    samples, warnings = read(tmp_path, SAVINGS[saving](FORMATS[kind]))
    np.testing.assert_allclose(samples.values, VALUES, atol=1e-7)
    assert set(np.diff(samples.stamps)) == {10**7} and not warnings


@pytest.mark.parametrize(
    ("content", "flag", "option"),
    [
        (table("time,gx,gy,gz,ax,ay,az", lambda i: i * 1000), "--time-unit", {"time_unit": "us"}),
        (table("n,gx,gy,gz,ax,ay,az", int), "--sample-rate", {"sample_rate": 100.0}),
        (
            table("t,gx,gy,gz,ax,ay,az", lambda i: "1.7E+18"),
            "--sample-rate",
            {"sample_rate": 100.0},
        ),
        (
            table("t,gx,gy,gz,ax,ay,az", lambda i: i / 100, DEGREES),
            "--gyro-unit",
            {"gyro_unit": "deg/s"},
        ),
        (
            table("t,gx,gy,gz,ax,ay,az", lambda i: i / 100, [1] * 3 + [1 / 9.80665] * 3),
            "--accel-unit",
            {"accel_unit": "g"},
        ),
    ],
    ids=range(5),
)
def test_what_is_ambiguous_names_its_flag(content, flag, option, tmp_path):
    with pytest.raises(ImuArrayError, match=flag):
        read(tmp_path, content)
    np.testing.assert_allclose(read(tmp_path, content, **option)[0].values, VALUES, atol=1e-7)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "no header"),
        ("t,wx,wy,wz,ax,ay,az\n", "too few rows"),
        ("x" * 100_000, "over the limit"),
        (re.sub(r"(\d)\.(\d)", r"\1,\2", plain()), "decimal mark"),
        (plain().replace("t,", "t,gx,gy,gz,", 1), "more than one column"),
        (re.sub(r",-([\d.e-]+)", r",\1%", plain()), "plain numbers"),
        (plain(lambda i: f"{i}0 ms"), "plain numbers, or ignore"),
    ],
    ids=range(7),
)
def test_what_cannot_be_read_is_refused(content, words, tmp_path):
    with pytest.raises(ImuArrayError, match=f"imu.csv.*{words}"):
        read(tmp_path, content)


@pytest.mark.parametrize("tail", [b"", b"\0" * 100_000], ids=["cut", "zeros"])
@pytest.mark.parametrize("missing", [9, 30])
def test_a_cut_file_gives_what_is_readable(missing, tail, tmp_path):
    samples, warnings = read(tmp_path, plain().encode()[:-missing] + tail)
    np.testing.assert_allclose(samples.values, VALUES[:-1])
    assert "line 301 is cut off" in warnings


def test_start_and_end(tmp_path):
    np.testing.assert_allclose(
        read(tmp_path, plain(), start=1.0, end=2.0)[0].values, VALUES[100:201]
    )
    with pytest.raises(ImuArrayError, match="no sample from --start 9"):
        read(tmp_path, plain(), start=9.0)


@pytest.mark.parametrize(
    ("time", "code"),
    [
        (lambda i: i / 100 + 500 * (i == 150), "wild_stamp"),
        (lambda i: i / 100 + 500, "other_clock"),
        (lambda i: i / 100 + 500 * (i > 150), "other_clock"),
    ],
)
def test_one_file_with_a_bad_clock_spoils_nothing(time, code, tmp_path):
    for name, text in (("1st imu", plain(time)), ("b", plain()), ("c", plain())):
        (tmp_path / f"{name}.csv").write_text(text)
    recording = open_recording(tmp_path)
    result = fuse_messages(recording.names, recording.messages())
    assert recording.names == ["/imu_1st_imu", "/b", "/c"]
    assert len(result.stamps) == 300 and result.imu.runs == 1
    assert code in result.codes("/imu_1st_imu") | {warning.code for warning in recording.warnings}


@given(
    st.sampled_from(list(FORMATS)), st.integers(0, 1500), st.integers(0, 50), st.binary(max_size=20)
)
def test_damage_gives_samples_or_a_clear_error(tmp_path_factory, kind, place, length, junk):
    content = FORMATS[kind].encode()[:3000]
    try:
        samples, _ = read(
            tmp_path_factory.getbasetemp(), content[:place] + junk + content[place + length :]
        )
    except ImuArrayError as error:
        assert "imu.csv" in str(error)
    else:
        assert len(samples.stamps) > 10
