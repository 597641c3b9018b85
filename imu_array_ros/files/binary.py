"""Naming a binary file for what it is, with a way to turn it into a table."""

import zipfile
from pathlib import Path
from typing import NamedTuple


class Format(NamedTuple):
    name: str
    conversion: str


WORKBOOK = Format("an Excel workbook", "Save it as CSV.")
ULOG = Format("a PX4 log", "Convert it with ulog2csv.")
_UNPACK = "Unpack it with {}, and give what it holds."
_RESAVE = "Save it as .xlsx or CSV with a spreadsheet program."
_PANDAS = "Convert it in Python with pandas.{}(FILE).to_csv('imu.csv')."
_NO_DATA = "Give the file that the logger wrote."
_NUMPY = Format("a NumPy file", "Load it with numpy.load, and write a table with numpy.savetxt.")
_ARCHIVES = {
    "xl/workbook.xml": WORKBOOK,
    "xl/workbook.bin": Format("a binary Excel workbook (.xlsb)", _RESAVE),
    "content.xml": Format("an OpenDocument file (.ods)", _RESAVE),
    "Index/Document.iwa": Format("an Apple Numbers file", "Export it from Numbers as CSV."),
    "word/document.xml": Format("a Word document", _NO_DATA),
}
"""Formats that are zip archives, by a file that each holds."""
_BY_START = {
    b"ULog\x01\x12\x35": ULOG,
    b"\xd0\xcf\x11\xe0": Format("an old Excel workbook (.xls), or one with a password", _RESAVE),
    b"PK": Format("a zip archive or a damaged workbook", _UNPACK.format("unzip")),
    b"\x1f\x8b": Format("a gzip archive", _UNPACK.format("gunzip")),
    b"BZh": Format("a bzip2 archive", _UNPACK.format("bunzip2")),
    b"\xfd7zXZ": Format("an xz archive", _UNPACK.format("unxz")),
    b"\x28\xb5\x2f\xfd": Format("a Zstandard archive", _UNPACK.format("unzstd")),
    b"7z\xbc\xaf": Format("a 7-Zip archive", _UNPACK.format("'7z x'")),
    b"Rar!": Format("a RAR archive", _UNPACK.format("'unrar x'")),
    b"MATLAB": Format("a MATLAB file", "Write a CSV file with writematrix or writetable."),
    b"\x89HDF": Format("an HDF5 file", "Read it with h5py, and write a table with numpy.savetxt."),
    b"\x93NUMPY": _NUMPY,
    b"PAR1": Format("a Parquet file", _PANDAS.format("read_parquet")),
    b"ARROW1": Format("an Arrow (Feather) file", _PANDAS.format("read_feather")),
    b"TDSm": Format("a LabVIEW TDMS file", "Export it as CSV with LabVIEW or npTDMS."),
    b"MDF     ": Format("an ASAM MDF file", "Export it as CSV with asammdf."),
    b"\xa3\x95": Format(
        "an ArduPilot log", "Convert it with 'mavlogdump.py --format csv --types IMU FILE'."
    ),
    b"H Product:Blackbox": Format("a Blackbox flight log", "Convert it with blackbox_decode."),
    b"\xfa\xff": Format("an Xsens log (.mtb)", "Export it from MT Manager, with Acc and Gyr."),
    b"SQLite format 3": Format("an SQLite database", "Export its table with 'sqlite3 -csv'."),
    b"%PDF": Format("a PDF document", _NO_DATA),
    b"\x89PNG": Format("a PNG image", _NO_DATA),
    b"\xff\xd8\xff": Format("a JPEG image", _NO_DATA),
    **{
        bytes([0x80, protocol]): Format("a Python pickle", _PANDAS.format("read_pickle"))
        for protocol in range(2, 6)
    },
}
_BY_SUFFIX = {
    ".npz": _NUMPY,
    ".tar": Format("a tar archive", _UNPACK.format("'tar xf'")),
    ".tlog": Format(
        "a MAVLink telemetry log",
        "Convert it with 'mavlogdump.py --format csv --types HIGHRES_IMU FILE'.",
    ),
}
_UNKNOWN = Format(
    "a binary file of an unknown format", "Export it as CSV with the program that wrote it."
)
SURE_START = 4
"""A signature of this many bytes does not start a text by chance."""


def format_of(path: Path, head: bytes, looks_binary: bool) -> Format | None:
    """Return the format of a file that starts with `head`, or None for text."""
    if head.startswith(b"PK\x03\x04") and zipfile.is_zipfile(path):
        looks_binary = True
        try:
            with zipfile.ZipFile(path) as archive:
                members = set(archive.namelist())
        except (zipfile.BadZipFile, ValueError, NotImplementedError):
            members = set()
        for member, known in _ARCHIVES.items():
            if member in members:
                return known
    if looks_binary and path.suffix.lower() in _BY_SUFFIX:
        return _BY_SUFFIX[path.suffix.lower()]
    for start, known in _BY_START.items():
        is_sure = len(start) >= SURE_START and not start.strip().isalnum()
        if head.startswith(start) and (looks_binary or is_sure):
            return known
    return _UNKNOWN if looks_binary else None
