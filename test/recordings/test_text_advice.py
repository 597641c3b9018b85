"""What the reader of tables tells the user: flags to paste, limits, and clocks that differ."""

import re
import shlex

import numpy as np
import pytest
from tables import ARRAY, ONE, PLAIN, ROWS, SECONDS, said, write

from imu_array_ros.errors import ImuArrayError
from imu_array_ros.files.yaml_reader import parse_yaml
from imu_array_ros.recordings.opening import open_recording
from imu_array_ros.recordings.recording import ReadOptions

RATES, FORCES, G = ONE[:, :3], ONE[:, 3:], 9.80665
NOISE = np.random.default_rng(0).normal(size=(ROWS, 3))
COUNTER = np.arange(ROWS)
PUZZLES = {
    "counts first": ("", SECONDS, (FORCES * 102).round(), (RATES * 900).round(), FORCES, RATES),
    "debug column": ("zeit,dbg,d1,d2,d3,b1,b2,b3", SECONDS, NOISE[:, 0] / 50, RATES, FORCES),
    "stray column": ("", SECONDS, NOISE[:, 0] / 50, RATES, FORCES),
    "stray vector": ("", SECONDS, NOISE / 10, FORCES, RATES),
    "field in tesla": ("", SECONDS, NOISE * 1e-6, FORCES, RATES),
    "other units": ("", COUNTER, SECONDS * 1e3, FORCES / G, np.degrees(RATES)),
    "one triad named": ("t,ax,ay,az,mx,my,mz,p,q,r", SECONDS, FORCES, NOISE, RATES),
    "two named alike": ("t,gx,gy,gz,wx,wy,wz,ax,ay,az", SECONDS, (RATES * 900).round(), ONE),
}


@pytest.mark.parametrize("puzzle", PUZZLES)
def test_the_suggested_flags_work_when_they_are_pasted(puzzle, tmp_path, command):
    path = write(tmp_path / "f.csv", *PUZZLES[puzzle])
    with pytest.raises(ImuArrayError) as refusal:
        open_recording(path)
    flags = shlex.split(re.search(r"--columns '.*", str(refusal.value))[0])
    command("fuse", path, "-o", tmp_path / "out.csv", *flags)
    fused = np.loadtxt(tmp_path / "out.csv", delimiter=",", skiprows=1)
    np.testing.assert_allclose(fused[:, :7], np.c_[SECONDS, ONE], atol=1e-6)


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        (((ONE * 1700).round(),), "raw counts.*--gyro-unit"),
        ((NOISE * 50, NOISE[::-1] / 50), "name them with --columns"),
    ],
    ids=["counts", "no imu"],
)
def test_no_flags_are_suggested_that_cannot_work(columns, words, tmp_path):
    with pytest.raises(ImuArrayError, match=words) as refusal:
        open_recording(write(tmp_path / "f.csv", "", SECONDS, *columns))
    assert "--columns '" not in str(refusal.value)


def test_a_flag_without_effect_on_a_table_is_not_ignored_in_silence(tmp_path, command):
    path = write(tmp_path / "f.csv", PLAIN, SECONDS, ONE)
    with pytest.raises(ImuArrayError, match="--sample-rate has no effect"):
        open_recording(path, ReadOptions(time_unit="s", sample_rate=50.0))
    words = command("fuse", path, "-o", tmp_path / "o.csv", "--ignore-absent", "/f", "--end", "1")
    assert "--ignore-absent has no effect" in words


def test_a_flag_for_reading_is_refused_without_a_recording(tmp_path, command):
    with pytest.raises(ImuArrayError, match="--start says how to read a recording"):
        command("calibrate", "--from-kalibr", "chain.yaml", "-o", tmp_path / "c", "--start", "0")


def test_a_yaml_file_past_a_limit_names_the_limit(tmp_path):
    with pytest.raises(ImuArrayError, match="limits are 12 levels"):
        parse_yaml("[" * 20 + "]" * 20, tmp_path / "f.yaml")


def many_ids(count):
    ids = np.tile(np.arange(count), 12)
    return (
        "t,sensor_id," + PLAIN[2:],
        np.repeat(SECONDS[:12], count),
        ids,
        np.resize(ONE, (len(ids), 6)),
    )


LIMITS = {
    "limit of its first 200 lines": ("remark\n" * 300 + PLAIN, SECONDS, ONE),
    "limit of its first 200 lines. Its first row": ("1,2,3,4\n" * 300 + PLAIN, SECONDS, ONE),
    "limits of 1 to 8,000 Hz": ("time" + PLAIN[1:], COUNTER * 1e10, ONE),
    "65 IMUs, over the limit of 64": many_ids(65),
    "300 IMUs, over the limit of 64": many_ids(300),
    "limit of 65,536 characters": (PLAIN + ",x" * 40_000, SECONDS, ONE),
}


@pytest.mark.parametrize("words", LIMITS)
def test_a_refusal_past_a_limit_names_the_limit(words, tmp_path):
    with pytest.raises(ImuArrayError, match=words):
        open_recording(write(tmp_path / "f.csv", *LIMITS[words]))


@pytest.mark.parametrize("origins", [(0, 4321), (0, 4321, 0), (100, 4321, 900)])
def test_sensors_on_their_own_clocks_start_together_with_a_notice(origins, tmp_path):
    for k, origin in enumerate(origins):
        write(tmp_path / f"imu{k}.csv", PLAIN, SECONDS + origin, ARRAY[k])
    recording = open_recording(tmp_path)
    first = {k: (stamp, arrival) for k, stamp, _, arrival in reversed(list(recording.messages()))}
    assert first == {k: (origin * 10**9, origins[0] * 10**9) for k, origin in enumerate(origins)}
    assert f"time_offset of {origins[0] - 4321}.000 s" in said(recording)
    recording.time_offsets = {f"/imu{k}": -origin for k, origin in enumerate(origins)}
    assert next(recording.messages())[3] == 0 and not recording.warnings


@pytest.mark.parametrize(
    ("origin", "other", "cause"),
    [(0, ONE[::-1], "do not turn alike"), (1.7e9, ARRAY[1], "are dates")],
    ids=["two runs", "two dates"],
)
def test_files_that_are_evidently_no_array_are_refused(origin, other, cause, tmp_path):
    write(tmp_path / "a.csv", PLAIN, SECONDS + origin, ONE)
    write(tmp_path / "b.csv", PLAIN, SECONDS + origin + 500, other)
    with pytest.raises(ImuArrayError, match=f"unrelated clocks.*{cause}"):
        open_recording(tmp_path).load()
