import os
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import HealthCheck, settings

from imu_array_ros import cli
from imu_array_ros.nodes.isolation import isolate

ROOT = Path(__file__).resolve().parents[1]

# Each test process gets a DDS domain of its own, on this machine alone.
isolate()
os.environ["PYTHONPATH"] = os.pathsep.join(
    filter(None, [str(ROOT), str(ROOT / "benchmarks"), os.environ.get("PYTHONPATH")])
)
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=int(os.environ.get("IMU_ARRAY_EXAMPLES", "60")),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption(
        "--long", action="store_true", help="also run long campaigns and real recordings"
    )


def pytest_collection_modifyitems(config, items):
    """Without --long, leave out the tests that are marked `long` or read real recordings."""
    if not config.getoption("--long"):
        long = [t for t in items if t.get_closest_marker("long") or "recordings" in t.fixturenames]
        config.hook.pytest_deselected(items=long)
        items[:] = [test for test in items if test not in long]


@pytest.fixture(scope="session")
def recordings():
    folder = Path(os.environ.get("IMU_ARRAY_RECORDINGS", ROOT.parent / "shared" / "recordings"))
    if not folder.is_dir():
        pytest.skip(f"no real recordings in {folder}; set IMU_ARRAY_RECORDINGS")
    return folder


@pytest.fixture
def command(capsys):
    """Run an offline imu-array command in this process, and return all that it printed."""

    def run(*arguments):
        assert cli.main([str(argument) for argument in arguments]) == 0
        return "".join(capsys.readouterr())

    return run


@pytest.fixture
def ros(tmp_path):
    pytest.importorskip("rclpy", reason="needs ROS 2, or the wheels of the 'ros' extra")
    from live import Ros

    with Ros(tmp_path) as session:
        yield session
