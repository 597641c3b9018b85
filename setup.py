"""Read by both colcon and pip."""

import re
from glob import glob
from pathlib import Path

from setuptools import find_packages, setup

NAME = "imu_array_ros"
MANIFEST = Path("package.xml").read_text()
WHEELS = [
    "rclpy[fastrtps]",
    "sensor-msgs",
    "nav-msgs",
    "diagnostic-msgs",
    "visualization-msgs",
    "std-srvs",
]
SCRIPTS = {
    "imu-array": "imu_array",
    "virtual_imu_node": "virtual_imu_node",
    "alignment_node": "alignment_node",
    "ins_error_node": "ins_error_node",
}

setup(
    name=NAME,
    version=re.findall("<version>(.*)</version>", MANIFEST)[0],
    description=re.findall("<description>(.*)</description>", MANIFEST)[0],
    license="Apache-2.0",
    packages=find_packages(include=[f"{NAME}*"]),
    package_data={NAME: ["py.typed", "report/*.css", "nodes/*.xml"]},
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{NAME}"]),
        (f"share/{NAME}", ["package.xml"]),
        (f"share/{NAME}/launch", glob("launch/*.launch.py")),
        (f"share/{NAME}/config", glob("config/*")),
        # 'ros2 run' looks in lib/<package>; these lead on to the entry points in bin.
        (f"lib/{NAME}", [f"libexec/{script}" for script in SCRIPTS]),
    ],
    entry_points={
        "console_scripts": [f"{script} = {NAME}.entry:{name}" for script, name in SCRIPTS.items()]
    },
    python_requires=">=3.10",
    install_requires=[
        "numpy>=1.21",
        "scipy>=1.8",
        "transforms3d>=0.3.1",
        "PyYAML>=5.4",
        "matplotlib>=3.5",
        "tqdm>=4.57",
        "rosbags>=0.11",
        "apsw>=3.43",
        "anyascii",
        "openpyxl>=3.0",
        "lz4",
        "backports.zstd; python_version < '3.14'",
    ],
    extras_require={
        "ros": [f"ros-jazzy-{wheel}" for wheel in WHEELS],
        "ros-kilted": [f"ros-kilted-{wheel}" for wheel in WHEELS],
        # New releases of pyulog ask for NumPy 1.25, so pip would replace an older one for it.
        "px4": ["pyulog"],
        "test": ["pytest", "pytest-xdist", "hypothesis", "pyulog"],
        "oracles": ["allantools", "evo", "python-ins", "vqf", "ahrs"],
        "lint": ["ruff", "mypy", "types-PyYAML", "types-tqdm"],
    },
)
