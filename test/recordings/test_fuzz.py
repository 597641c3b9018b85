"""Any input is read or refused. Runs of one piece find the parsers that take quadratic time.

Nothing here asserts a time: a quadratic parser needs hours for these, and CI ends it.
"""

from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from imu_array_ros.errors import ImuArrayError
from imu_array_ros.files.calibration_file import read_calibration
from imu_array_ros.files.devices_file import read_devices
from imu_array_ros.files.parameters import Parameters
from imu_array_ros.files.yaml_reader import parse_yaml
from imu_array_ros.recordings.opening import open_recording
from imu_array_ros.wire import codec

ROWS = "".join(f"{i},{i / 100},0,0,0.1,0,0.1,9.8\n" for i in range(50))
TABLE = "PacketCounter,t,wx,wy,wz,ax,ay,az\n" + ROWS


@pytest.mark.parametrize(
    "text",
    [
        " " * 900_000 + "a",
        "a: b" + " \t" * 450_000 + "c",
        "[" * 900_000,
        "- " * 450_000,
        "a: &a " + "x" * 500_000 + "\nb: [" + "*a," * 50_000 + "]",
        "? " + "x" * 500_000 + "\n: {" + "".join(f"k{i}: 1," for i in range(9000)) + "}",
        "devices: [" + "".join(f"{{port: p{i}}}," for i in range(3000)) + "]",
        'a: "\\UFFFFFFFF"',
    ],
    ids=range(8),
)
def test_hostile_yaml_is_refused(text, tmp_path):
    (tmp_path / "f.yaml").write_text(text)
    for read in (read_calibration, read_devices, lambda path: Parameters([path])):
        with pytest.raises(ImuArrayError, match="f.yaml"):
            read(tmp_path / "f.yaml")


@settings(max_examples=20)
@given(st.text(" \t\n:-[]{},&*#'\"!?|>%\\a1.", min_size=1, max_size=4), st.text(":a[ ", max_size=3))
def test_yaml_made_of_one_piece(piece, end):
    try:
        entry = parse_yaml(piece * (100_000 // len(piece)) + end, Path("f.yaml"))
    except ImuArrayError as error:
        assert "f.yaml" in str(error)
    else:
        assert isinstance(entry.guessed(), str | int | float | list | dict)


@settings(max_examples=25)
@given(
    st.sampled_from(["", "sample rate:", "1,", "ax "]),
    st.text(' \t,;|"([_.9ex', min_size=1, max_size=3),
    st.sampled_from([0, TABLE.index("\n"), TABLE.index("\n") + 1]),
)
def test_text_made_of_one_piece(tmp_path_factory, start, piece, place):
    file = tmp_path_factory.getbasetemp() / "piece.csv"
    junk = (start + piece * (60_000 // len(piece)) + "\n") * 30
    file.write_text(TABLE[:place] + junk + TABLE[place:])
    try:
        assert 50 <= len(list(open_recording(file).messages())) <= 80
    except ImuArrayError as error:
        assert "piece.csv" in str(error)


def test_a_huge_counter_is_no_stamp(tmp_path):
    rows = ROWS.replace("\n", "\n1e999999,0,0,0,0.1,0,0.1,9.8\n", 40)
    (tmp_path / "f.txt").write_text(
        "// Update Rate: 100Hz\nPacketCounter,x,wx,wy,wz,ax,ay,az\n" + rows
    )
    assert len(list(open_recording(tmp_path / "f.txt").messages())) == 50


@given(st.integers(0, 330), st.integers(0, 9), st.binary(max_size=9))
def test_damaged_messages_are_decoded_or_unreadable(place, length, junk):
    whole = codec.ImuEncoder("imu").encode_recorded(5, [1.0] * 6)
    data = whole[:place] + junk + whole[place + length :]
    with suppress(codec.UNREADABLE):
        stamp, row = codec.decode_imu(data)
        assert isinstance(stamp, int) and len(row) == 6 and len(codec.imu_frame(data)) < len(data)
    with suppress(codec.UNREADABLE):
        assert len(codec.cdr_from_ros1_imu(data)) < len(data) + 16
