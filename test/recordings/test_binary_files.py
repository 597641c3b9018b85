"""PX4 logs, and binary files that can only be named."""

import gzip
import pickle
import struct
import zipfile

import numpy as np
import pytest
from pyulog.ulog2csv import convert_ulog2csv
from scipy.io import savemat
from tables import ARRAY, ONE, PLAIN, SECONDS, said, write

from imu_array_ros.errors import ImuArrayError
from imu_array_ros.files.parameters import Parameters
from imu_array_ros.recordings.opening import open_recording

COUNT = 400
MICROSECONDS = 5_000_000 + 10_000 * np.arange(COUNT)
TIMES = "uint64_t timestamp;uint64_t timestamp_sample;"
VECTOR = TIMES + "uint32_t device_id;float x;float y;float z;"
FORMATS = {
    "sensor_combined": "uint64_t timestamp;float[3] gyro_rad;float[3] accelerometer_m_s2;",
    "sensors_status_imu": "uint64_t timestamp;float[3] gyro_device_ids;float[3] accel_device_ids;",
    "sensor_gyro": VECTOR,
    "sensor_accel": VECTOR,
    "sensor_mag": VECTOR,
    "vehicle_imu": TIMES + "float[3] delta_angle;float[3] delta_velocity;"
    "uint32_t delta_angle_dt;uint32_t delta_velocity_dt;",
}


def px4_log(path, raw_step, integral_step):
    """Write a log of three IMUs, with every n-th sample of their raw and integrated topics."""

    def record(kind, body):
        return struct.pack("<HB", len(body), ord(kind)) + body

    def vectors(values, step):
        rows = list(zip(MICROSECONDS, values, strict=False))[::step]
        return [struct.pack("<QQI3f", t + 300, t, 7, *row) for t, row in rows]

    def whole(values):
        return [struct.pack("<Q6f", t, *row) for t, row in zip(MICROSECONDS, values, strict=False)]

    topics = {("sensor_combined", 0): whole(ONE), ("sensors_status_imu", 0): whole(ONE * 0 + 7)}
    topics["sensor_mag", 0] = vectors([[0.2, 0.0, 0.4]] * COUNT, 10)
    for n, values in enumerate(ARRAY):
        topics["sensor_gyro", n] = vectors(values[:, :3], raw_step)
        topics["sensor_accel", n] = vectors(values[:, 3:], raw_step)
        topics["vehicle_imu", n] = [
            struct.pack("<QQ6fII", t + 5300, t + 5000, *row / 100, 10_000, 10_000)
            for t, row in zip(MICROSECONDS, values, strict=False)
        ][::integral_step]
    parts = [b"ULog\x01\x12\x35\x01" + bytes(8)]
    parts += [record("F", f"{name}:{fields}".encode()) for name, fields in FORMATS.items()]
    for key, ((name, instance), rows) in enumerate(topics.items()):
        parts.append(record("A", struct.pack("<BH", instance, key) + name.encode()))
        parts += [record("D", struct.pack("<H", key) + row) for row in rows]
    path.write_bytes(b"".join(parts))
    return path


@pytest.mark.parametrize("as_csv", [False, True], ids=["ulg", "ulog2csv"])
@pytest.mark.parametrize(("steps", "count"), [((100, 50), 1), ((1, 50), 3), ((100, 1), 3)])
def test_a_px4_log_gives_each_imu_that_has_a_usable_rate(steps, count, as_csv, tmp_path):
    log = px4_log(tmp_path / "accel_test.ulg", *steps)
    if as_csv:
        convert_ulog2csv(str(log), None, None, ",", None, None)
        log.unlink()
    recording = open_recording(tmp_path)
    samples = list(recording.load().values())
    assert len(samples) == count and not recording.warnings
    for own, true in zip(samples, ARRAY, strict=False):
        assert np.array_equal(own.stamps, MICROSECONDS * 1000)
        np.testing.assert_allclose(own.values, true[:COUNT], atol=1e-5)
    assert "forward, right, down" in said(recording)
    assert ("has 3 IMUs, but only 1" in said(recording)) == (count == 1)
    assert ("logs nothing but the topics in that file" in said(recording)) == (count == 1)
    (fields,) = recording.magnetometers()
    assert fields.values[0] == pytest.approx([2e-5, 0, 4e-5])


def test_the_calibration_that_is_suggested_turns_the_axes_up(tmp_path, command):
    down = ONE * [1, -1, -1, 1, -1, -1]
    log = write(tmp_path / "imu.csv", "TimeUS,GyrX,GyrY,GyrZ,AccX,AccY,AccZ", SECONDS * 1e6, down)
    entry = said(open_recording(log)).split("give each sensor '")[1].split("'")[0]
    (tmp_path / "c.yaml").write_text(f"format_version: 1\nsensors:\n  /imu:\n    {entry}\n")
    command("fuse", log, "-o", tmp_path / "o.csv", "-p", f"calibration_file:={tmp_path}/c.yaml")
    fused = np.loadtxt(tmp_path / "o.csv", delimiter=",", skiprows=1)
    np.testing.assert_allclose(fused[:, 1:7], ONE, atol=1e-4)


def test_a_real_px4_log_and_its_csv_files_agree(recordings, tmp_path):
    (log,) = (recordings / "formats" / "px4_ulog").glob("*.ulg")
    convert_ulog2csv(str(log), None, str(tmp_path), ",", None, None)
    ((name, direct),) = open_recording(log).load().items()
    assert len(direct.stamps) == 7783 and np.median(direct.values[:, 5]) < -9
    assert np.array_equal(open_recording(tmp_path).load()[name].values, direct.values)


def archive(path, member):
    with zipfile.ZipFile(path, "w") as file:
        file.writestr(member, PLAIN)


NOISE = np.random.default_rng(0).bytes(5000)
BINARIES = {
    "gunzip": lambda path: path.write_bytes(gzip.compress(NOISE)),
    "unzip": lambda path: archive(path, "imu.csv"),
    "OpenDocument": lambda path: archive(path, "content.xml"),
    "workbook that cannot be read": lambda path: archive(path, "xl/workbook.xml"),
    "old Excel workbook": lambda path: path.write_bytes(b"\xd0\xcf\x11\xe0" + NOISE),
    "MATLAB": lambda path: savemat(path, {"imu": ONE}, appendmat=False),
    "pickle": lambda path: path.write_bytes(pickle.dumps(ONE)),
    "mavlogdump": lambda path: path.write_bytes(b"\xa3\x95\x80" + NOISE),
    "unknown format": lambda path: path.write_bytes((ONE * 100).astype("<i2").tobytes()),
}


@pytest.mark.parametrize("name", ["imu.csv", "imu.bin"])
@pytest.mark.parametrize("words", BINARIES)
def test_a_binary_file_is_named_by_its_content(words, name, tmp_path):
    BINARIES[words](tmp_path / name)
    for path in (tmp_path, tmp_path / name):
        with pytest.raises(ImuArrayError, match=f"{name} .*{words}") as refusal:
            open_recording(path)
        assert str(refusal.value).isascii() and "t,wx" not in str(refusal.value)
    with pytest.raises(ImuArrayError, match="not a text file"):
        Parameters([tmp_path / name])


def test_a_cut_px4_log_gives_what_is_readable_or_a_clear_error(tmp_path):
    log = px4_log(tmp_path / "f.ulg", 100, 50)
    whole = log.read_bytes()
    log.write_bytes(whole[:8000])
    (samples,) = open_recording(log).load().values()
    assert 100 < len(samples.stamps) < COUNT
    for length in (10, 300):
        log.write_bytes(whole[:length])
        with pytest.raises(ImuArrayError, match="f.ulg is a PX4 log"):
            open_recording(log)
