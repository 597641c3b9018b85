"""No command harms a user's file, and none leaves half an output."""

import contextlib
import os
import resource
import shutil
import signal
import subprocess
import sys
import time

import pytest

from imu_array_ros import cli
from imu_array_ros.errors import ImuArrayError

WRITERS = {
    "fuse csv": ("fuse", "IN", "-o", "out.csv"),
    "fuse bag": ("fuse", "IN", "-o", "out"),
    "fuse and save": ("fuse", "IN", "-o", "fused.csv", "--save-calibration", "out.yaml"),
    "align csv": ("align", "IN", "-o", "out.csv"),
    "align bag": ("align", "IN", "-o", "out"),
    "navigate csv": ("navigate", "IN", "-o", "out.csv"),
    "navigate tum": ("navigate", "IN", "-o", "out.tum"),
    "navigate bag": ("navigate", "IN", "-o", "out"),
    "analyze": ("analyze", "IN", "-o", "out", "--end=1"),
    "calibrate": ("calibrate", "IN", "-o", "out.yaml", "--urdf", "out.urdf"),
    "simulate csv": ("simulate", "-o", "out", "-k2", "--duration=5", "--format=csv"),
    "simulate bag": ("simulate", "-o", "out", "-k2", "--duration=5"),
}
STRANGERS = [
    *("metadata.yaml", "out.db3", "mine.db3", "mine.mcap", "summary.json", "report.html"),
    *("imu.yaml", "params.yaml", "figures/mine.png", "figures/health.png", "truth.tum"),
    *("SIMULATED.txt", "true_calibration.yaml", "imu_1_data.csv", "imu_9.csv"),
]


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    folder = tmp_path_factory.mktemp("source") / "in"
    cli.main(["simulate", "-o", str(folder), "-k2", "--duration=7", "--format=csv"])
    return folder


@pytest.fixture
def words(source, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda name: [str(source) if word == "IN" else word for word in WRITERS[name]]


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def plant(path):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("t,wx,wy,wz,ax,ay,az\nmine")


@pytest.mark.parametrize("name", WRITERS)
def test_strangers_under_our_names_are_never_replaced(name, words, command, tmp_path):
    for path in ("out.csv", "out.tum", "out.yaml", "out.urdf", *(f"out/{s}" for s in STRANGERS)):
        plant(tmp_path / path)
    before = contents(tmp_path)
    for flags in ([], ["--force"]):
        with pytest.raises(ImuArrayError, match="--force"):
            command(*words(name), *flags)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("name", WRITERS)
def test_force_replaces_our_own_and_keeps_the_rest(name, words, command, tmp_path):
    command(*words(name))
    ours = [path for path in tmp_path.rglob("*") if path.is_file()]
    planted = [tmp_path / "out" / s for s in STRANGERS if tmp_path / "out" / s not in ours]
    for path in planted:
        plant(path)
    for path in ours:
        os.utime(path, (0, 0))
    command(*words(name), "--force")
    assert all(path.stat().st_mtime > 0 for path in ours)
    assert all(path.read_text().endswith("mine") for path in planted)
    for path in ours:  # one by one, the user's own take their place
        kept = path.read_bytes()
        plant(path)
        before = contents(tmp_path)
        with pytest.raises(ImuArrayError, match="was not written by"):
            command(*words(name), "--force")
        assert contents(tmp_path) == before
        path.write_bytes(kept)


def test_one_command_does_not_replace_anothers_output(words, command, tmp_path):
    names = ["fuse bag", "navigate bag", "analyze", "simulate bag"]
    for first in names:
        command(*words(first))
        before = contents(tmp_path)
        for second in [words(n) for n in names if n != first] + [["record", "-o", "out"]]:
            with pytest.raises(ImuArrayError, match="was not written by"):
                command(*second, "--force")
        assert contents(tmp_path) == before
        shutil.rmtree("out")


def test_nothing_that_is_read_is_written(words, command):
    command(*words("calibrate"))
    command(*words("analyze"))
    for name, flags in (
        ("calibrate", ["-p", "calibration_file:=out.yaml"]),
        ("analyze", ["--params-file", "out/params.yaml"]),
    ):
        with pytest.raises(ImuArrayError, match="would replace the input"):
            command(*words(name), "--force", *flags)
    with pytest.raises(ImuArrayError, match="would replace the input"):
        command(
            "calibrate", "--from-kalibr=out.urdf", "-o", "new.yaml", "--urdf=out.urdf", "--force"
        )


def test_the_working_directory_stays_the_same_folder(words, command, tmp_path):
    inode = tmp_path.stat().st_ino
    for flags in ([], ["--force"]):
        command(*words("analyze"), "-o", ".", *flags)
    assert tmp_path.stat().st_ino == inode and "report.html" in os.listdir(".")


def test_our_output_in_a_folder_is_no_further_sensor(source, command, tmp_path):
    folder = shutil.copytree(source, tmp_path / "in")
    command("fuse", folder, "-o", folder / "fused.csv")
    before = (folder / "fused.csv").read_text()
    assert "fused.csv is an output" in command(
        "fuse", folder, "-o", folder / "fused.csv", "--force"
    )
    assert (folder / "fused.csv").read_text() == before


def started(arguments, **options):
    command = [sys.executable, "-B", "-m", "imu_array_ros", *arguments]
    return subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, **options)


@pytest.mark.long
@pytest.mark.parametrize("name", WRITERS)
def test_a_full_disk_gives_one_line_and_no_output(name, words, tmp_path):
    import matplotlib.font_manager  # noqa: F401  (it writes its cache once)

    process = started(
        words(name), preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (200, 200))
    )
    lines = [line for line in process.communicate()[1].splitlines() if b"warning" not in line]
    assert process.returncode == 1 and len(lines) == 1 and b"free space" in lines[0]
    assert not contents(tmp_path)


@pytest.mark.long
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT"])
def test_an_ending_signal_gives_one_line_and_no_output(name, tmp_path):
    process = started(
        ["simulate", "-o", str(tmp_path / "new" / "out"), "--duration=600"],
        preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL),
    )
    while process.poll() is None and not list(tmp_path.glob(".*/*/*.db3")):
        time.sleep(0.02)
    with contextlib.suppress(ProcessLookupError):
        process.send_signal(signal.Signals[name])
    assert process.communicate()[1] == b"imu-array: interrupted\n"
    assert not contents(tmp_path)
