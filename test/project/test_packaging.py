"""package.xml and the files in config/, against what their readers accept."""

import re

import yaml
from places import CONFIG, ROOT


def parameters_in(name):
    return yaml.safe_load((CONFIG / name).read_text())["/**"]["ros__parameters"]


def test_rosdep_installs_only_python_packages_that_are_imported():
    """A key may lack a rule for some system, and then 'rosdep install' fails there as a whole."""
    source = "".join(file.read_text() for file in (ROOT / "imu_array_ros").rglob("*.py"))
    imported = set(re.findall(r"^\s*(?:from|import) (\w+)", source, re.MULTILINE))
    keys = re.findall(r"<exec_depend>python3-(.*)<", (ROOT / "package.xml").read_text())
    assert keys and set(keys) <= imported


def test_every_imported_ros_package_is_a_dependency():
    files = [*(ROOT / "imu_array_ros").rglob("*.py"), *(ROOT / "launch").glob("*.py")]
    source = "".join(file.read_text() for file in files)
    of_ros = r"\w+_(?:msgs|srvs|interfaces)|rcl\w+|launch\w*|ament\w+"
    imported = set(re.findall(rf"^\s*(?:from|import) ({of_ros})\b", source, re.MULTILINE))
    declared = re.findall(r"<exec_depend>(.*)<", (ROOT / "package.xml").read_text())
    assert "rclpy" in imported and imported <= set(declared)


def test_rviz_looks_at_the_frame_of_the_guide_and_of_nav2():
    view = yaml.safe_load((CONFIG / "imu_array.rviz").read_text())["Visualization Manager"]
    frames = re.findall(r"odom_frame: (\w+)", (ROOT / "docs" / "guide.md").read_text())
    assert {view["Global Options"]["Fixed Frame"]} == set(frames)
    assert parameters_in("nav2.yaml")["odom_frame"] in frames


def test_the_aggregator_gets_lists_that_match_the_nodes_statuses():
    """diagnostic_aggregator's GenericAnalyzer dies on a single string."""
    analyzers = parameters_in("diagnostic_aggregator.yaml")["imu_array"]["analyzers"]
    regexes, parts = analyzers["nodes"]["regex"], analyzers["sensors"]["contains"]
    assert isinstance(regexes, list) and isinstance(parts, list)
    nodes, sensor = ["virtual_imu", "robot/alignment", "a/b/ins_error"], "robot/virtual_imu: /imu"
    assert [name for name in [*nodes, sensor] if re.fullmatch(regexes[0], name)] == nodes
    assert parts[0] in sensor and analyzers["nodes"]["num_items"] == len(nodes)


def test_robot_localization_gets_whole_masks_and_feeds_its_diagnostics():
    parameters = parameters_in("robot_localization.yaml")
    assert parameters.get("print_diagnostics") is True
    assert isinstance(parameters["frequency"], float)
    for mask in ("odom0_config", "imu0_config"):
        assert [type(value) for value in parameters[mask]] == [bool] * 15
