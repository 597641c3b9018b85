"""Numbers as spreadsheets write them, workbooks, and rows that must not vanish."""

import sys
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pytest
from tables import ARRAY, ONE, PLAIN, ROWS, SECONDS, said, write

from imu_array_ros.errors import ImuArrayError
from imu_array_ros.recordings.opening import open_recording
from imu_array_ros.recordings.recording import ReadOptions

HEADER = ["millis", "wx", "wy", "wz", "ax", "ay", "az"]
LOCALES = {  # thousands separator, decimal mark, delimiter, encoding
    "english": (",", ".", ",", "utf-8"),
    "english with tabs": (",", ".", "\t", "utf-16"),
    "german": (".", ",", ";", "cp1252"),
    "german with commas": (".", ",", ",", "utf-8-sig"),
    "french": ("\u202f", ",", ";", "utf-8"),
    "russian": ("\xa0", ",", "\t", "cp1252"),
    "spaces": (" ", ",", ";", "utf-8"),
    "swiss": ("'", ".", ";", "utf-8"),
}


def save(path, locale, header, rows):
    thousands, mark, delimiter, encoding = LOCALES[locale]
    local = str.maketrans({",": thousands, ".": mark})
    cells = ([cell.translate(local) for cell in row] for row in rows)
    quoted = ([f'"{cell}"' if delimiter in cell else cell for cell in row] for row in cells)
    path.write_text("\n".join(map(delimiter.join, [header, *quoted])) + "\n", encoding)
    return path


def only_sensor(recording):
    (samples,) = recording.load().values()
    return samples


@pytest.mark.parametrize("locale", LOCALES)
@pytest.mark.parametrize(("first", "step"), [(0, 10), (0, 1), (999_000, 10)])
def test_thousands_separators_in_the_time(locale, first, step, tmp_path):
    """With a step of 1, the first separator comes after the rows that the layout is judged by."""
    rows = ([f"{first + n * step:,}", *(f"{v:.6f}" for v in row)] for n, row in enumerate(ONE))
    samples = only_sensor(open_recording(save(tmp_path / "f.csv", locale, HEADER, rows)))
    assert np.array_equal(samples.stamps, (first + np.arange(ROWS) * step) * 10**6)
    assert np.array_equal(samples.values, ONE)


def test_a_column_of_whole_numbers_keeps_its_thousands_commas_beside_decimal_commas(tmp_path):
    rows = ([f"{10 * n:,}", *(f"{v:.6f}" for v in row)] for n, row in enumerate(ONE))
    text = "\n".join(map(";".join, [HEADER, *rows])).replace(".", ",")
    (tmp_path / "f.csv").write_text(text + "\n")
    samples = only_sensor(open_recording(tmp_path))
    assert set(np.diff(samples.stamps)) == {10**7} and np.array_equal(samples.values, ONE)


@pytest.mark.parametrize("locale", LOCALES)
def test_three_decimals_are_told_from_thousands(locale, tmp_path):
    header, rows = PLAIN.split(","), np.c_[998 + SECONDS, ONE][:500]
    cells = ([f"{v:,.3f}" if v >= 0 else f"({-v:.3f})" for v in row] for row in rows)
    samples = only_sensor(open_recording(save(tmp_path / "f.csv", locale, header, cells)))
    np.testing.assert_allclose(np.c_[samples.stamps / 1e9, samples.values], rows, atol=5.1e-4)


@pytest.mark.parametrize("locale", LOCALES)
def test_a_table_of_whole_numbers_has_only_thousands_separators(locale, tmp_path):
    counts = np.c_[SECONDS * 1000, ONE * 1000].round().astype(int)[:300]
    path = save(tmp_path / "f.csv", locale, HEADER, ([f"{v:,}" for v in row] for row in counts))
    if locale == "german with commas":  # nothing tells it from a table with three decimals
        with pytest.raises(ImuArrayError, match="state no unit"):
            open_recording(path)
        return
    recording = open_recording(path, ReadOptions(gyro_unit="0.001rad/s", accel_unit="0.001m/s2"))
    np.testing.assert_allclose(only_sensor(recording).values, ONE[:300], atol=5.1e-4)


def workbook(path, **sheets):
    book = openpyxl.Workbook(write_only=True)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_workbook_with_a_title_gives_the_result_of_the_plain_file(tmp_path, command):
    rows = [[10 * n, *row] for n, row in enumerate(ONE.tolist())]
    book = workbook(tmp_path / "imu.xlsx", Data=[["Run 3"], [], HEADER, *rows], Empty=[])
    assert open_recording(tmp_path).names == ["/imu"]
    plain = write(tmp_path / "imu.csv", PLAIN, SECONDS, ONE)
    assert "imu.xlsx" in said(open_recording(tmp_path))
    for source in (book, plain):
        command("fuse", source, "-o", tmp_path / f"from{source.suffix}.csv")
    assert (tmp_path / "from.xlsx.csv").read_text() == (tmp_path / "from.csv.csv").read_text()


def test_each_sheet_is_a_table(tmp_path):
    times = [datetime(2024, 5, 1) + timedelta(seconds=s) for s in SECONDS[:200]]

    def sheet(values):
        rows = [[None, t, *row, 1, 2, 3] for t, row in zip(times, values.tolist(), strict=False)]
        return [[None, *PLAIN.split(","), "mx", "my", "mz"], *rows]

    speeds = [["t", "vx"], *([t, 1.125] for t in times)]
    sheets = {"left": sheet(ARRAY[0]), "notes": [["sunny"]], "right": sheet(ARRAY[1]), "v": speeds}
    book = workbook(tmp_path / "run.xlsx", **sheets)
    recording = open_recording(book)
    samples = recording.load()
    assert list(samples) == ["/left", "/right"] and not recording.warnings
    assert np.array_equal(samples["/right"].values, ARRAY[1][:200])
    assert set(np.diff(samples["/left"].stamps)) == {10**7}
    assert [fields.sensor for fields in recording.magnetometers()] == ["/left", "/right"]
    assert set(recording.twists(str(book)).values[:, 0]) == {1.125}


def test_a_missing_library_is_named_with_its_install_line(tmp_path, monkeypatch):
    book, log = workbook(tmp_path / "f.xlsx", a=[HEADER]), tmp_path / "f.ulg"
    log.write_bytes(b"ULog\x01\x12\x35\x01" + bytes(8))
    for library, path in (("openpyxl", book), ("pyulog", log)):
        monkeypatch.setitem(sys.modules, library, None)
        with pytest.raises(ImuArrayError, match=f"pip install .*{library}"):
            open_recording(path)


def changed(lines, change):
    return [*lines[:600], *map(change, lines[600:1400]), *lines[1400:]]


LOSSES = {
    "errors": lambda lines: changed(lines, lambda line: "#N/A," + line.partition(",")[2]),
    "unquoted separators": lambda lines: changed(lines, lambda line: "1," + line),
    "time back": lambda lines: changed(lines, lambda line: "0.0" + line.replace(".", "", 1)),
}


@pytest.mark.parametrize("loss", LOSSES)
def test_lost_rows_are_counted_and_spoil_the_verdict(loss, tmp_path, command):
    path = write(tmp_path / "f.csv", PLAIN, SECONDS, ONE)
    path.write_text("".join(LOSSES[loss](path.read_text().splitlines(keepends=True))))
    assert "(800 in all)" in command("fuse", path, "-o", tmp_path / "out.csv")
    if loss == "errors":
        command("analyze", path, "-o", tmp_path / "report")
        assert "The array is good" not in (tmp_path / "report" / "report.html").read_text()


def test_rows_are_reported_wherever_they_are_lost(tmp_path):
    path = write(tmp_path / "f.csv", PLAIN, SECONDS, ONE)
    header, *rows = path.read_text().splitlines(keepends=True)

    def read(lines, **options):
        path.write_text("".join(lines))
        recording = open_recording(path, ReadOptions(**options))
        return len(only_sensor(recording).stamps), said(recording)

    assert "lines 1, 2 are above the header" in read([*rows[:2], header, *rows[2:]])[1]
    assert "line 4 is unreadable" in read([header, *rows[:2], "x\n", *rows[2:]], end=1.0)[1]
    count, words = read([header, *rows[:700], "\0" * 200_000, *rows[700:]])
    assert count == ROWS - 1 and "line 702 is cut off" in words


def test_gyro_rows_without_an_accelerometer_are_reported(tmp_path):
    write(tmp_path / "gyro.csv", "t,x,y,z", SECONDS, ONE[:, :3])
    write(tmp_path / "acc.csv", "t,x,y,z", SECONDS[:500], ONE[:500, 3:])
    recording = open_recording(tmp_path)
    assert len(only_sensor(recording).stamps) == 500 and "(1,000 in all)" in said(recording)
