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
