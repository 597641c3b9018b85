"""The sensors' poses as URDF."""

from xml.etree import ElementTree

import numpy as np

from imu_array_ros.core.calibration.record import Calibration


def urdf_text(calibration: Calibration, frames: dict[str, str], parent: str) -> str:
    """Return a link and a fixed joint per sensor, to paste or include in a robot's description."""
    robot = ElementTree.Element("robot", name="imu_array")
    ElementTree.SubElement(robot, "link", name=parent)
    for name, sensor in calibration.items():
        link = frames.get(name, "")
        if not link or list(frames.values()).count(link) > 1:
            link = name.strip("/").replace("/", "_")
        ElementTree.SubElement(robot, "link", name=link)
        joint = ElementTree.SubElement(robot, "joint", name=f"{link}_joint", type="fixed")
        ElementTree.SubElement(joint, "parent", link=parent)
        ElementTree.SubElement(joint, "child", link=link)
        angles = np.zeros(3) if sensor.rotation_rpy is None else sensor.rotation_rpy
        xyz, rpy = (" ".join(f"{v:.6f}" for v in values) for values in (sensor.lever, angles))
        ElementTree.SubElement(joint, "origin", xyz=xyz, rpy=rpy)
    ElementTree.indent(robot)
    return ElementTree.tostring(robot, encoding="unicode") + "\n"
