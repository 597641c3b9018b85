"""The four executables. What must happen before NumPy is imported happens here."""

import gc
import os
import sys
from collections.abc import Callable
from importlib import import_module

from imu_array_ros.errors import ImuArrayError
from imu_array_ros.nodes.signals import stop_on_signals

GARBAGE_THRESHOLD = 50_000
ROS_MODULES = ("rclpy", "rcl_interfaces", "std_srvs")
CURES = {
    "ros": "Source your ROS 2 installation. Without one, install its wheels into a virtual"
    " environment: pip install '.[ros]'.",
    # Unpinned, pip may bring NumPy 2 over the system's, which breaks SciPy and ROS.
    "pip": "Run 'rosdep install --from-paths src --ignore-src', and then: pip install"
    " 'rosbags>=0.11.9' anyascii"
    """ "numpy==$(python3 -c 'import numpy; print(numpy.__version__)')\"""",
}


def _guarded(name: str, work: Callable[[], int]) -> int:
    # The matrices are small: more BLAS threads would only spin.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    # Samples are many small tuples without cycles, which the default would search all the time.
    gc.set_threshold(GARBAGE_THRESHOLD)
    try:
        return work()
    except ImuArrayError as error:
        message = " ".join(str(error).split())
    except ModuleNotFoundError as error:
        module = (error.name or "").split(".")[0]
        cure = CURES["ros" if module in ROS_MODULES or module.endswith("_msgs") else "pip"]
        message = f"The Python package {module} is missing. {cure}"
    except KeyboardInterrupt:
        print(f"{name}: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        message = f"{error}. Check the path, its permissions and the free space."
    print(f"{name}: error: {message}", file=sys.stderr)
    return 1


def _node(name: str) -> int:
    stop = stop_on_signals()

    def work() -> int:
        import_module("imu_array_ros.nodes.launcher").run_nodes([name], sys.argv, stop)
        return 0

    return _guarded(f"{name}_node", work)


def virtual_imu_node() -> int:
    return _node("virtual_imu")


def alignment_node() -> int:
    return _node("alignment")


def ins_error_node() -> int:
    return _node("ins_error")


def imu_array() -> int:
    return _guarded("imu-array", lambda: int(import_module("imu_array_ros.cli").main(sys.argv[1:])))
