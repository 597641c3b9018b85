"""The nodes rely on nothing that their middleware does not give, and the demo stays local."""

import itertools
import os
import signal
import time
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="needs ROS 2, or the wheels of the 'ros' extra")

from hypothesis import given
from hypothesis import strategies as st
from rclpy.serialization import serialize_message
from sensor_msgs.msg import Imu

from imu_array_ros.core.types import SECOND
from imu_array_ros.errors import ImuArrayError
from imu_array_ros.nodes import fast_dds, isolation, middleware
from imu_array_ros.nodes.base import STREAM, ArrayNode
from imu_array_ros.nodes.launcher import ros_session
from imu_array_ros.nodes.loop import Reader
from imu_array_ros.nodes.outlet import PROMPT, Outlet
from imu_array_ros.nodes.tap import Tap

PEER = "import peers, sys; getattr(peers, sys.argv[1])(*sys.argv[2:])"
MESSAGE = serialize_message(Imu())


@pytest.fixture
def other_middleware(monkeypatch):
    """Have the nodes treat the middleware under the tests as one that is not Fast DDS."""
    monkeypatch.setattr(middleware, "is_fast_dds", lambda: False)


@pytest.mark.parametrize("past", ["kept up", "was idle", "kept up, on another middleware"])
@pytest.mark.long
def test_only_a_subscriber_that_kept_up_is_said_to_have_stopped(ros, past, request):
    if "another" in past:
        request.getfixturevalue("other_middleware")
    outlet = Outlet(ros.node.create_publisher(Imu, "/stream", 10))
    clock = itertools.count(SECOND, SECOND)
    listener = ros.start_script(PEER, "listener", "/stream").popen
    ros.until(outlet.publisher.get_subscription_count)
    for second in range(20):
        if "kept up" in past and 1 <= second <= PROMPT:
            outlet.send(MESSAGE)
            outlet.publisher.wait_for_all_acked()
        assert not outlet.is_stuck(next(clock))
    listener.send_signal(signal.SIGSTOP)
    os.waitpid(listener.pid, os.WUNTRACED)
    outlet.send(MESSAGE)
    stuck = [outlet.is_stuck(next(clock)) for _ in range(20)]
    is_told = past == "kept up" and middleware.is_fast_dds()
    assert not any(stuck[:5]) and stuck[10:] == [is_told] * 10
    listener.send_signal(signal.SIGCONT)
    ros.until(lambda: not outlet.is_stuck(next(clock)))


@given(st.lists(st.integers(0, 10**6)), st.integers(0, 1000))
def test_estimated_arrivals_keep_their_order_and_their_interval(sent, since):
    arrivals = middleware.estimated_arrivals(sent, since, 1000)
    assert len(arrivals) == len(sent) and [since, *arrivals, 1000] == sorted(
        [since, *arrivals, 1000]
    )


def test_estimated_arrivals_do_not_depend_on_the_publishers_clock():
    for offset in (0, -(10**12), 10**12):
        sent = [offset + 10, offset + 20, offset + 50]
        assert middleware.estimated_arrivals(sent, 0, 100) == [60, 70, 100]


def test_a_backlog_keeps_its_order_and_pace_without_times_of_receipt(other_middleware):
    """One sensor is four times as fast as the other, and neither is read for a while."""
    with ros_session([]):
        node, batches = ArrayNode("reader"), []
        node.consume = batches.append
        node.inputs = [node.subscribe_raw(Imu, topic, STREAM) for topic in ("/fast", "/slow")]
        tap, reader = Tap(node, Imu, "/fast", STREAM), Reader(node)
        publishers = [node.create_publisher(Imu, topic, STREAM) for topic in ("/fast", "/slow")]
        order = [1, 0, 0, 0, 0] * 3
        for k in order:
            time.sleep(0.02)
            publishers[k].publish(MESSAGE)
        publishers[1].publish(MESSAGE)
        assert all(publisher.wait_for_all_acked() for publisher in publishers)
        reader.read(time.monotonic_ns())
        arrivals = [arrival for _, arrival in tap.take()]
        node.destroy_node()
    slow = [place for place, (k, _, _) in enumerate(batches[0]) if k == 1]
    assert slow[2] > 6, "it was sent at place 10; taking the inputs in turn puts it at 5"
    assert len(arrivals) == 12 and np.diff(arrivals).min() > 0.019 * SECOND


def test_the_profiles_allow_the_depths_that_the_nodes_ask_for():
    for _, name in fast_dds.PROFILES.values():
        profiles = ElementTree.parse(Path(fast_dds.__file__).with_name(name))
        for entity in ("data_writer", "data_reader"):
            for limit in ("max_samples", "max_samples_per_instance"):
                path = f"{{*}}{entity}/{{*}}topic/{{*}}resourceLimitsQos/{{*}}{limit}"
                assert int(profiles.findtext(path, "0")) >= STREAM.depth


def test_the_udp_profiles_only_add_the_transports():
    for _, name in fast_dds.PROFILES.values():
        plain, udp = (
            [ElementTree.tostring(part) for part in ElementTree.parse(file).getroot()]
            for file in map(Path(fast_dds.__file__).with_name, (name, name[:-4] + "_udp.xml"))
        )
        assert udp[2:] == plain


@pytest.mark.parametrize(
    ("limit", "environment", "is_used"),
    [
        ("4194304\n", {}, True),
        ("4194304\n", {"ROS_LOCALHOST_ONLY": "0"}, True),
        ("4194304\n", {"ROS_LOCALHOST_ONLY": "1"}, False),
        ("4194304\n", {"FASTDDS_BUILTIN_TRANSPORTS": "SHM"}, False),
        ("212992\n", {}, False),
        (None, {}, False),
    ],
)
def test_udp_is_used_where_it_holds_more_and_nothing_else_was_chosen(
    limit, environment, is_used, monkeypatch, tmp_path
):
    monkeypatch.setattr(os, "environ", environment)
    monkeypatch.setattr(fast_dds, "BUFFER_LIMIT", tmp_path / "rmem_max")
    if limit:
        fast_dds.BUFFER_LIMIT.write_text(limit)
    assert fast_dds.receives_over_udp() == is_used


DEEP_QUEUE = """
import rclpy, time
from sensor_msgs.msg import Imu
from imu_array_ros.nodes.launcher import ros_session
from imu_array_ros.nodes.tap import Tap
with ros_session([]):
    node = rclpy.create_node("deep")
    tap, publisher = Tap(node, Imu, "/deep", 6000), node.create_publisher(Imu, "/deep", 6000)
    message = Imu()
    for _ in range(6000):
        publisher.publish(message)
    publisher.wait_for_all_acked()
    print("kept", len(tap.take()))
"""


def test_a_queue_is_as_deep_as_was_asked_for(ros):
    process = ros.start_script(DEEP_QUEUE)
    ros.until(lambda: process.ended)
    assert "kept 6000" in process.output and "XMLPARSER" not in process.output


def test_isolation_drops_what_leads_off_this_machine(monkeypatch):
    outward = {"CYCLONEDDS_URI": "a.xml", "FASTRTPS_DEFAULT_PROFILES_FILE": "b.xml"}
    monkeypatch.setattr(os, "environ", {"RMW_IMPLEMENTATION": "rmw_zenoh_cpp", **outward})
    isolation.isolate(42)
    assert not {"RMW_IMPLEMENTATION", *outward} & set(os.environ)
    os.environ["RMW_IMPLEMENTATION"] = "rmw_cyclonedds_cpp"
    isolation.isolate(42)
    assert os.environ["RMW_IMPLEMENTATION"] == "rmw_cyclonedds_cpp"
    monkeypatch.setattr(
        "rclpy.utilities.get_rmw_implementation_identifier", lambda: "rmw_zenoh_cpp"
    )
    with pytest.raises(ImuArrayError, match="cannot be kept on this machine"):
        isolation.check_confined()


@pytest.mark.long
def test_the_demo_does_not_load_zenoh(ros, command, tmp_path):
    command("simulate", "-o", tmp_path / "in", "-k2", "--duration=2")
    demo = ros.start("imu-array", "demo", tmp_path / "in", RMW_IMPLEMENTATION="rmw_zenoh_cpp")
    ros.until(lambda: demo.ended)
    assert demo.popen.returncode == 0 and "zenoh" not in demo.output
