"""docs/guide.md, from top to bottom, on simulated drivers.

Each `imu-array` line runs as it is written. So does each `ros2` line whose verb is installed. For
the others, the methods of `Reader` say what is done instead.
"""

import json
import re
import shlex
import shutil
import subprocess
from importlib.util import find_spec
from pathlib import Path

import drivers
import pytest
import yaml
from places import ROOT

from imu_array_ros.files.calibration_file import robot_for
from imu_array_ros.files.parameters import parameter_text
from imu_array_ros.launching import plan

PAGE = (ROOT / "docs" / "guide.md").read_text()
ROBOTS = {"A": drivers.three_mpu_6050, "B": drivers.realsense_livox_and_xsens}
EXECUTE = "import os, sys; os.execvp(sys.argv[1], sys.argv[1:])"


def blocks_for(robot):
    """Yield the language and the text of each block that is not marked for the other robot."""
    for language, text in re.findall(r"```(\w+)\n(.*?)```", PAGE, re.DOTALL):
        if not text.startswith("# Robot") or text.startswith(f"# Robot {robot}"):
            yield language, text


def ros2_has(*words):
    if not shutil.which("ros2"):
        return False
    return subprocess.run(["ros2", *words], capture_output=True, check=False).returncode == 0


class Reader:
    """Somebody who follows the guide."""

    def __init__(self, robot, ros, command):
        self.ros, self.command, self.drivers = ros, command, ROBOTS[robot]
        self.printed = {}  # from each offline command's output to what it printed
        self.running, self.drives, self.poses = [], 0, []

    def type(self, words):
        match words:
            case ["imu-array", "wait", *_]:
                self.finish(self.ros.start(*words))
            case ["imu-array", *arguments]:
                self.printed[words[words.index("-o") + 1]] = self.command(*arguments)
            case ["ros2", "bag", "record", "-o", name, *topics]:
                self.record(words, Path(name), topics)
            case ["ros2", "launch", plan.PACKAGE, file, *arguments]:
                self.launch(words, file, dict(each.split(":=") for each in arguments))
            case ["ros2", "topic", "echo", "--once", topic]:
                self.echo(words, topic)
            case _:
                pytest.fail(f"The guide has a line that this test cannot run: {words}")

    def finish(self, process):
        self.ros.until(lambda: process.ended)
        assert process.popen.returncode == 0, process.output

    def next_drive(self):
        """The same sensors are switched on again, so each drive has other biases and noise."""
        self.drives += 1
        slam = {"/tf": drivers.slam()} if self.poses else {}
        return self.drivers(seed=self.drives) | slam

    def start_drivers(self, *options):
        published, bag = self.next_drive(), Path(f"drivers_{self.drives}")
        drivers.write_bag(bag, published, published)
        return self.ros.start("imu-array", "play", bag, "--wait", "60", *options)

    def record(self, words, bag, topics):
        """Without rosbag2, write the named topics of the drivers to a bag."""
        if ros2_has("bag", "record", "--help"):
            recorder = self.ros.start_script(EXECUTE, *words)
            self.finish(self.start_drivers())
            recorder.interrupt()
        else:
            drivers.write_bag(bag, self.next_drive(), topics)

    def launch(self, words, file, arguments):
        """Without the launch system, start the nodes that the launch file plans."""
        from nav_msgs.msg import Odometry

        assert (ROOT / "launch" / file).is_file() and file == "imu_array.launch.py"
        assert set(arguments) <= {"params_file", *plan.PARAMETER_ARGUMENTS}
        if ros2_has("launch", plan.PACKAGE, file, "--show-args"):
            self.running = [self.ros.start_script(EXECUTE, *words)]
        else:
            for node in plan.array_nodes(plan.parameters_of(arguments).by_node, arguments):
                if node.parameters.get("publish_tf") and not find_spec("tf2_msgs"):
                    node.parameters["publish_tf"] = False
                own = Path(f"{node.name}.yaml")
                own.write_text(parameter_text({node.name: node.parameters}))
                process = self.ros.start(node.executable, "--ros-args", "--params-file", own)
                self.running.append(process)
        self.poses = self.ros.listen(Odometry, "/imu_array/odom")
        self.ros.until(lambda: self.ros.node.count_subscribers("/imu_array/data_raw") == 2)
        self.running.append(self.start_drivers())

    def echo(self, words, topic):
        """The test subscribes too. Then it ends the live part, to make room for the next drive."""
        assert topic == "/imu_array/odom"
        if ros2_has("topic", "echo", "--help"):
            self.finish(self.ros.start_script(EXECUTE, *words))
        pose = self.ros.until(lambda: self.poses)[-1]
        assert (pose.header.frame_id, pose.child_frame_id) == ("odom", "base_link")
        self.ros.status("virtual_imu", "Fusing 3 of 3 sensors")
        if find_spec("tf2_msgs"):
            from tf2_msgs.msg import TFMessage

            heard = self.ros.listen(TFMessage, "/tf")
            (transform,) = self.ros.until(lambda: heard)[0].transforms
            assert (transform.header.frame_id, transform.child_frame_id) == ("odom", "base_link")
        assert [process.interrupt() for process in self.running] == [0] * len(self.running)


@pytest.mark.parametrize("switch", ["enable_odom_tf", "odometry.publish_tf", "publish_odom_tfs"])
def test_the_guide_names_the_switch_of_each_usual_broadcaster_of_odom(switch):
    assert f"`{switch}`" in PAGE[PAGE.index("## 5. Launch") : PAGE.index("ros2 launch imu")]


@pytest.mark.parametrize("robot", ["A", "B"])
@pytest.mark.long
def test_the_guide_runs_as_it_is_written(robot, ros, command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    reader = Reader(robot, ros, command)
    for language, text in blocks_for(robot):
        if language == "bash":
            for line in text.replace("\\\n", "").splitlines():
                if words := shlex.split(line, comments=True):
                    reader.type(words)
        elif name := re.match(r"# Robot .: (\S+)", text):
            Path(name[1]).write_text(text)
        else:  # for the nodes of other packages
            assert all("ros__parameters" in node for node in yaml.safe_load(text).values())
    print(*reader.printed.values(), sep="\n")
    assert Path("report/report.html").is_file() and reader.poses
    assert "fault:" not in reader.printed["proof"]  # with the saved calibration
    truth = json.loads(Path("proof/summary.json").read_text())["truth"]
    assert len(truth["sensors"]) == 3 and max(truth["error_over_sigma"].values()) < 2
    assert truth["methods"]["array"]["position_rms"] < truth["methods"]["wheels"]["position_rms"]
    assert robot_for("driven.yaml").odometry.scale == pytest.approx(1.02, abs=0.005)
