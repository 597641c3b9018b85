"""Several sensors in one file, one in two, and the exports of other tools."""

import re
import shlex
from dataclasses import replace

import numpy as np
import pytest
from arrays import DOT, dots
from savings import SAVINGS

from imu_array_ros.core import simulate as sim
from imu_array_ros.errors import ImuArrayError
from imu_array_ros.recordings.opening import open_recording
from imu_array_ros.recordings.recording import ReadOptions

COUNT, G = 300, 9.80665
ARRAY = [
    own.values[:COUNT].round(6)
    for own in dots(3, sim.drive(-5.0), 4.0, model=replace(DOT, rate=100.0)).samples.values()
]
ROWS, ONE = range(COUNT), ARRAY[0]
EPOCH = 1_650_000_000


def text(header, rows):
    def cell(value):
        return f"{value:.9f}" if isinstance(value, float) else str(value)

    return "".join(
        f"{line}\n" for line in [header] * bool(header) + [",".join(map(cell, r)) for r in rows]
    )


def named(pattern, *quantities):
    return ",".join(pattern.format(q=q, a=a, i=i) for q in quantities for i, a in enumerate("xyz"))


def side_by_side(header):
    return text(header, ([i / 100, *ARRAY[0][i], *ARRAY[1][i], *ARRAY[2][i]] for i in ROWS))


def in_turn(header, row):
    return text(header, (row(i, k, ARRAY[k][i]) for i in ROWS for k in range(3)))


def sparse(i, k, values):
    cells = [""] * 21
    cells[7 * k : 7 * k + 7] = [f"{EPOCH + i // 100}.{i % 100:02d}", *values]
    return [EPOCH + i / 100 + 0.002 * (k + 1), *cells]


ROS = ("angular_velocity", "linear_acceleration")
BLANK = [0.0] * 9
LAYOUTS = {
    "id column": in_turn(
        "# gyro: deg/s; accel in g\nmillis,imu_id," + named("{q}{a}", "g", "a"),
        lambda i, k, v: [10 * i, k, *np.degrees(v[:3]), *v[3:] / G],
    ),
    "id of any name": in_turn(
        "t,port," + named("{q}{a}", "w", "a"), lambda i, k, v: [i / 100, "ABC"[k], *v]
    ),
    "one after another": text(
        "device,t," + named("{q}{a}", "w", "a"),
        ([f"dot{k}", i / 100, *ARRAY[k][i]] for k in range(3) for i in ROWS),
    ),
    "ardupilot": in_turn(
        f"timestamp,TimeUS,I,{named('{q}{a}', 'Gyr', 'Acc')},EG,EA,T",
        lambda i, k, v: [EPOCH + i / 100, 10_000 * i, k, *v, 0, 0, 30 + i / 1e3],
    ),
    "prefix": side_by_side("t," + ",".join(named(n + "_{q}_{a}", "gyro", "acc") for n in "lmr")),
    "suffix": side_by_side("t," + ",".join(named("{q}{a}" + n, "g", "a") for n in "123")),
    "second header": side_by_side(
        ",left,,,,,,middle,,,,,,right,,,,,\n,"
        + named("{q}_{a}", *["gyr", "acc"] * 3)
        + "\ntime"
        + "," * 18
    ),
    "plotjuggler": in_turn(
        "__time,"
        + ",".join(
            f"/i{k}/data/header/stamp," + named(f"/i{k}/data/{{q}}/{{a}}", *ROS) for k in range(3)
        ),
        sparse,
    ),
    "px4": text(
        f"timestamp,{named('gyro_rad[{i}]', '')},gyro_integral_dt,accelerometer_timestamp_relative,"
        + named("{q}[{i}]", "accelerometer_m_s2", "magnetometer_ga"),
        ([10_000 * i, *ONE[i, :3], 10_000, 0, *ONE[i, 3:], 0.1, 0.2, 0.4] for i in ROWS),
    ),
    "ros2 topic echo": text(
        "",
        (
            [
                EPOCH + i // 100,
                i % 100 * 10**7,
                "imu",
                0,
                0,
                0,
                1,
                *BLANK,
                *v[:3],
                *BLANK,
                *v[3:],
                *BLANK,
            ]
            for i, v in enumerate(ONE)
        ),
    ),
    "filtered copies": text(
        f"Time_ms,{named('{q}{a}_Filt', 'A')},{named('{q}{a}_Raw', 'G', 'A')},"
        + named("gyro_bias_{a}", ""),
        ([10 * i, *v[3:] / 2, *v, 0.0, 0.1, 0.0] for i, v in enumerate(ONE)),
    ),
    "row of units": text(
        f"Timestamp,{named('{q}_{a}', 'Gyro', 'Accel')}\nms" + ",deg/s" * 3 + ",g" * 3,
        ([10 * i, *np.degrees(v[:3]), *v[3:] / G] for i, v in enumerate(ONE)),
    ),
    "dates": text(
        f"time,{named('{q}{a}', 'g', 'a')}",
        ([f"2024-02-29 23:59:{10 + i / 100:05.2f}", *v] for i, v in enumerate(ONE)),
    ),
    "a row per triad": text(
        "time_ms,type,x,y,z",
        (
            [10 * i, q, *v[j : j + 3]]
            for i, v in enumerate(ONE)
            for q, j in (("ACC", 3), ("GYRO", 0))
        ),
    ),
    "phyphox": {
        f"{q}.csv": text(
            f"Time (s),{named(f'{q} {{a}} ({u})', '')}", ([i / 100, *v[i]] for i in ROWS)
        )
        for q, u, v in (
            ("Gyroscope", "rad/s", ONE[:, :3]),
            ("Linear Acceleration", "m/s^2", ONE[:, 3:] - ONE[0, 3:]),
            ("Acceleration", "m/s^2", ONE[:, 3:]),
            ("Magnetic Field", "µT", ONE[:, 3:]),
        )
    },
    "sensor logger": {
        f"{q}.csv": text(
            "time,seconds_elapsed,z,y,x",
            ([(100 * EPOCH + i) * 10**7, i / 100, *v[i, ::-1]] for i in ROWS),
        )
        for q, v in (
            ("Accelerometer", ONE[:, 3:] - ONE[0, 3:]),
            ("Gravity", ONE[:, 3:] * 0.9),
            ("TotalAcceleration", ONE[:, 3:]),
            ("Gyroscope", ONE[:, :3]),
        )
    }
    | {"Battery.csv": "time,level,state\n1,0.5,full\n2,0.5,full\n"},
}
ARRAYS = list(LAYOUTS)[:8]


def opened(folder, content, saving="utf-8", **options):
    for name, own in (content if isinstance(content, dict) else {"log.csv": content}).items():
        (folder / name).write_bytes(SAVINGS[saving](own))
    return open_recording(folder, ReadOptions(**options))


@pytest.mark.long
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_however_saved(layout, tmp_path):
    for saving in SAVINGS:
        recording = opened(tmp_path, LAYOUTS[layout], saving)
        samples = list(recording.load().values())
        assert len(samples) == (3 if layout in ARRAYS else 1), saving
        for own, true in zip(samples, ARRAY, strict=False):
            np.testing.assert_allclose(own.values, true, atol=1e-7, err_msg=saving)
            assert set(np.diff(own.stamps)) == {10**7}, saving
        assert {warning.code for warning in recording.warnings} <= {"assumed_units"}, saving


def test_what_was_taken_and_passed_over_is_printed(tmp_path, command):
    opened(tmp_path, LAYOUTS["ardupilot"])
    said = command("fuse", tmp_path / "log.csv", "-o", tmp_path / "out.csv")
    for words in (
        "/imu_0 (log.csv), /imu_1",
        "by 'I'",
        "'TimeUS' in us (100 Hz)",
        "in rad/s",
        "EA, T.",
    ):
        assert words in said


@pytest.mark.parametrize("header", ["", "zeit,v,b1,b2,b3,d1,d2,d3"])
def test_a_refusal_proposes_a_flag_that_works(header, tmp_path, command):
    (tmp_path / "f.csv").write_text(
        text(header, ([i / 100, 3.7, *v[3:], *v[:3]] for i, v in enumerate(ONE)))
    )
    with pytest.raises(ImuArrayError, match="2 '(v|3.70*)'") as refusal:
        open_recording(tmp_path / "f.csv")
    flag = shlex.split(re.search(r"--columns '.*'", str(refusal.value))[0])
    command("fuse", tmp_path / "f.csv", "-o", tmp_path / "out.csv", *flag)
    out = np.loadtxt(tmp_path / "out.csv", delimiter=",", skiprows=1)
    np.testing.assert_allclose(out[:, 1:7], ONE, atol=1e-6)


def test_columns_by_name_for_several_sensors_and_in_counts(tmp_path):
    counts = np.hstack(ARRAY[:2]) / np.tile(np.repeat([np.radians(0.01), 0.061e-3 * G], 3), 2)
    content = text(",".join("abcdefghijkl"), counts.round().astype(int))
    options = {"columns": "gyro=a:c,accel=d+e+f,gyro=7:9,accel=10:12", "sample_rate": 100.0}
    with pytest.raises(ImuArrayError, match="counts.*--gyro-unit.*counts.*--accel-unit"):
        opened(tmp_path, content, **options)
    samples = opened(
        tmp_path, content, **options, gyro_unit="0.01deg/s", accel_unit="0.061mg"
    ).load()
    np.testing.assert_allclose(samples["/imu_2"].values, ARRAY[1], atol=4e-4)
    for columns, words in (
        ("gyro=a:d", "three"),
        ("giro=1:3", "giro"),
        ("gyro=x:z", "no column 'x'"),
    ):
        with pytest.raises(ImuArrayError, match=words):
            opened(tmp_path, content, columns=columns)


@pytest.mark.parametrize("start", [10, 65_400])
def test_a_counter_keeps_its_gaps(start, tmp_path):
    kept = [i for i in ROWS if not 120 <= i < 170]
    rows = ([(start + i) % 2**16, *ONE[i]] for i in kept)
    content = text(f"// Sample rate: 100.0Hz\nCounter,{named('{q}_{a}', 'Gyr', 'Acc')}", rows)
    stamps = opened(tmp_path, content).load()["/log"].stamps
    assert ((stamps - stamps[0]) // 10**7).tolist() == kept


@pytest.mark.parametrize("path", [sim.drive(), sim.hand_held(3), sim.afloat()])
def test_how_gravity_turns_tells_degrees_from_radians(path, tmp_path):
    values = dots(1, path, 20.0, model=replace(DOT, rate=50.0)).samples["/imu_1/data"].values
    values[:, 3:] += np.random.default_rng(1).normal(0, 0.2, (len(values), 3))  # no calm to go by

    def content(header, scale):
        return text(header, ([i / 50, *v[:3] * scale, *v[3:]] for i, v in enumerate(values)))

    opened(tmp_path, content("time,gx,gy,gz,ax,ay,az", 1.0))
    with pytest.raises(ImuArrayError, match="--gyro-unit deg/s"):
        opened(tmp_path, content("time,gx,gy,gz,ax,ay,az", 57.3))
    (warning,) = opened(tmp_path, content("t,wx,wy,wz,ax,ay,az", 57.3)).warnings
    assert "--gyro-unit deg/s" in warning.message


def test_triads_on_stamps_of_their_own_are_joined(tmp_path):
    times = np.arange(600) / 200 + 0.001
    true = sim.truth(sim.drive(-5.0), times)
    files = {
        "hip_gyro.csv": text("t,x,y,z", np.c_[times, true.rate_b][::2]),
        "hip_acc.csv": text("t,x,y,z", np.c_[times, true.force_b][1::3]),
    }
    joined = opened(tmp_path, files).load()["/hip"]
    np.testing.assert_allclose(joined.values[:, 3:], true.force_b[2::2], atol=1e-3)


@pytest.mark.parametrize(
    ("stems", "names"),
    [
        (["左足", "右足"], {"/ZuoZu", "/YouZu"}),
        (["ひだり1", "みぎ1"], {"/hidari1", "/migi1"}),
        (["左", "佐"], {"/Zuo_5de6", "/Zuo_4f50"}),
        (["传感器1", "传感器2"], {"/imu_1", "/imu_2"}),
    ],
)
def test_names_in_other_scripts_stay_apart(stems, names, tmp_path):
    content = text("t,wx,wy,wz,ax,ay,az", ([i / 100, *ONE[i]] for i in ROWS))
    recording = opened(tmp_path, {f"{stem}.csv": content for stem in stems})
    assert set(recording.names) == names and all(stem in recording.taken[0] for stem in stems)
