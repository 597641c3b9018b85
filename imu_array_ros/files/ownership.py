"""Which files a command wrote, told by their content. A name proves nothing."""

import base64
import re
import sqlite3
from contextlib import closing
from pathlib import Path

from imu_array_ros.wire import topics

STATES = ["px", "py", "pz", "vx", "vy", "vz", "roll", "pitch", "yaw"]
CSV_HEADERS = {
    "fuse": "t,wx,wy,wz,ax,ay,az,var_wx,var_wy,var_wz,var_ax,var_ay,var_az,sensors\n",
    "align": "t,wx,wy,wz,ax,ay,az,qx,qy,qz,qw,sd_east,sd_north,sd_up\n",
    "navigate": ",".join(["t", *STATES, *(f"sd_{state}" for state in STATES)]) + "\n",
}
SAVING, LEARNT = "save-calibration", "Learnt by the virtual IMU"
"""What writes a learnt calibration, and how that file begins."""
DRIVEN = "Calibrated by driving"
"""How a calibration from --truth or --whole-turns begins."""
ON_MAP = "# imu-array navigate: east, north and up of the datum"
"""How a .tum on the map begins. Any other starts at the origin."""
DEMO_PICTURE = "imu-array demo"
"""The demo's picture names this as its software."""
_FILE_STARTS = {
    "demo": f"(?s).PNG.*tEXtSoftware.{DEMO_PICTURE}",
    **CSV_HEADERS,
    "navigate": CSV_HEADERS["navigate"] + rf"|{ON_MAP}|-?\d+\.\d{{9}} 0 0 0 ",
    "calibrate": f"# (The array frame has the axes of|Converted from a Kalibr|{DRIVEN})"
    '|<robot name="imu_array">\n  <link name=',
    SAVING: f"# {LEARNT}",
}
_SIMULATED = "Simulated data, not a measurement: "
_FOLDER_STARTS = {
    "analyze": {
        "report.html": "(?s)<!DOCTYPE html>\n.*<title>IMU array report</title>",
        "summary.json": '{\n "format_version": 1,\n "program_version": ',
        "imu.yaml": "# The virtual IMU's noise",
        "params.yaml": r'virtual_imu:\n  ros__parameters:\n(    .*\n)*    topics: \["',
    },
    "simulate": {
        "SIMULATED.txt": _SIMULATED,
        "true_calibration.yaml": f"# {_SIMULATED}",
        "truth.tum": r"1000\.000000000 ",
    },
}
_SIMULATED_CSV = r"t,wx,wy,wz,ax,ay,az\n(999|1000)\.\d{9},"
_BAG_TOPICS = {"fuse": topics.DATA_RAW, "align": topics.DATA, "navigate": topics.ODOM}
_BESIDE = {"navigate": (topics.TF, f"/{topics.PATH}", f"/{topics.MAP_POSE}")}
_HEAD = 8192
_LARGEST_REPORT = 1 << 26


def _text(path: Path, size: int = _HEAD) -> str:
    try:
        if path.is_file() and not path.is_symlink():
            with path.open(encoding="utf-8", errors="replace") as file:
                return file.read(size)
    except OSError:
        pass
    return ""


def is_stream_output(path: Path) -> bool:
    """Tell whether this is a table that `fuse`, `align` or `navigate` wrote."""
    return _text(path).startswith(tuple(CSV_HEADERS.values()))


def _bag_author(file: Path) -> str:
    """Return the command that wrote this sqlite file, or nothing."""
    try:
        with closing(sqlite3.connect(f"{file.resolve().as_uri()}?immutable=1", uri=True)) as bag:
            writer = bag.execute("SELECT ros_distro FROM schema").fetchone()
            names = [str(name) for (name,) in bag.execute("SELECT name FROM topics LIMIT 100")]
    except sqlite3.Error:
        return ""
    if writer != ("rosbags",):
        return ""
    for command, topic in _BAG_TOPICS.items():
        if [name for name in names if name not in _BESIDE.get(command, ())] == [f"/{topic}"]:
            return command
    if all(name.endswith((*topics.OUTPUTS, topics.DIAGNOSTICS)) for name in names):
        return "record"
    simulated = _text(file.with_name("SIMULATED.txt")).startswith(_SIMULATED)
    return "simulate" * (simulated and all(re.fullmatch(r"/imu_\d+/data", n) for n in names))


def _bag_files(command: str, folder: Path) -> list[Path]:
    # Only we put version 5 metadata beside a file of the rosbags library.
    metadata = _text(folder / "metadata.yaml", 1 << 16)
    if "\n  version: 5\n" in metadata:
        for file in folder.glob("*.db3"):
            listed = file.name in metadata or not file.name.isascii()
            if listed and _bag_author(file) == command:
                return [folder / "metadata.yaml", file]
    return []


def written_by(command: str, path: Path) -> list[Path]:
    """Return the files at or in `path` that this command wrote, in this release or an earlier."""
    if not path.is_dir():
        return [path] * bool(re.match(_FILE_STARTS.get(command, "(?!)"), _text(path)))
    starts = dict(_FOLDER_STARTS.get(command, {}))
    notice = re.match(rf"{_SIMULATED}(\d\d?) ", _text(path / "SIMULATED.txt"))
    if command == "simulate" and notice:
        starts |= {f"imu_{k + 1}_data.csv": _SIMULATED_CSV for k in range(int(notice[1]))}
    files = [path / name for name, start in starts.items() if re.match(start, _text(path / name))]
    if path / "report.html" in files and not (path / "figures").is_symlink():
        page = _text(path / "report.html", _LARGEST_REPORT)  # it holds each of its figures
        files += [
            figure
            for figure in path.glob("figures/*.png")
            if figure.is_file()
            and figure.stat().st_size < len(page)
            and f'base64,{base64.b64encode(figure.read_bytes()).decode()}"' in page
            and figure.stem in FIGURES
        ]
    return files + _bag_files(command, path)


FIGURES = (
    *("health", "signals_raw", "signals_bias_free", "averaging", "state_errors", "ellipsoids"),
    *("state_uncertainties", "state_combined", "stationarity", "allan", "correlation"),
    *("mounting", "attitude", "drift", "tracks", "errors", "map"),
)
"""The stems of the report's figures. A copy under another name is the user's."""
