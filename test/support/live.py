"""Real processes and real DDS for the node tests. Everything waits on conditions."""

import os
import signal
import subprocess
import sys
import time

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces.srv import SetParametersAtomically
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter
from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import Imu

from imu_array_ros.wire import codec

PATIENCE = 90.0
RELIABLE = QoSProfile(depth=10_000)
LATCHED = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def stamp_of(message):
    return message.header.stamp.sec * 10**9 + message.header.stamp.nanosec


def xyz(vector):
    return [vector.x, vector.y, vector.z]


def ros_args(**parameters):
    return ["--ros-args", *(x for name, v in parameters.items() for x in ("-p", f"{name}:={v}"))]


class Process:
    def __init__(self, code, arguments, log, environment):
        self.log = log
        with log.open("w") as file:
            self.popen = subprocess.Popen(
                [sys.executable, "-c", code, *map(str, arguments)],
                stdin=subprocess.PIPE,
                stdout=file,
                stderr=subprocess.STDOUT,
                env={**os.environ, **environment},
            )

    @property
    def output(self):
        return self.log.read_text()

    @property
    def ended(self):
        return self.popen.poll() is not None

    def tell(self, line):
        os.write(self.popen.stdin.fileno(), f"{line}\n".encode())

    def interrupt(self):
        self.popen.send_signal(signal.SIGINT)
        return self.popen.wait(PATIENCE)


class Ros:
    """A node of the test's own, and the processes that it starts."""

    def __init__(self, folder):
        self.folder, self.processes = folder, []

    def __enter__(self):
        self.context = rclpy.Context()
        rclpy.init(args=[], context=self.context, signal_handler_options=SignalHandlerOptions.NO)
        self.node = rclpy.create_node("test", context=self.context)
        self.executor = SingleThreadedExecutor(context=self.context)
        self.executor.add_node(self.node)
        self.diagnostics = self.listen(DiagnosticArray, "/diagnostics")
        return self

    def __exit__(self, *exception):
        for process in self.processes:
            if not process.ended:
                process.popen.terminate()
                process.popen.send_signal(signal.SIGCONT)
        for process in self.processes:
            try:
                process.popen.wait(20)
            except subprocess.TimeoutExpired:
                process.popen.kill()
            print(process.output)
        self.executor.shutdown()
        self.node.destroy_node()
        self.context.shutdown()

    def more(self, heard, count):
        wanted = len(heard) + count
        self.until(lambda: len(heard) >= wanted)
        return heard

    def pause(self, seconds):
        end = time.monotonic() + seconds
        self.until(lambda: time.monotonic() > end)

    def start(self, executable, *arguments, **environment):
        code = f"from imu_array_ros.entry import {executable.replace('-', '_')} as m; exit(m())"
        return self.start_script(code, *arguments, **environment)

    def start_script(self, code, *arguments, **environment):
        log = self.folder / f"process_{len(self.processes)}.log"
        self.processes.append(Process(code, arguments, log, environment))
        return self.processes[-1]

    def listen(self, kind, topic, qos=RELIABLE):
        heard = []
        self.node.create_subscription(kind, topic, heard.append, qos)
        return heard

    def until(self, condition, meanwhile=lambda: None):
        deadline = time.monotonic() + PATIENCE
        while not (result := condition()):
            assert time.monotonic() < deadline, f"still waiting; last: {self.diagnostics[-3:]}"
            meanwhile()
            self.executor.spin_once(timeout_sec=0.02)
        return result

    def status(self, name, text="", level=None):
        """Wait for a status from now on whose name ends so and whose message holds the text."""
        self.diagnostics.clear()
        return self.until(lambda: self.find_status(name, text, level))

    def find_status(self, name, text="", level=None):
        statuses = (status for array in self.diagnostics for status in array.status)
        fitting = (s for s in statuses if s.name.endswith(name) and text in s.message)
        return next((s for s in fitting if level in (None, s.level)), None)

    def call(self, kind, name, request=None):
        client = self.node.create_client(kind, name)
        self.until(client.service_is_ready)
        future = client.call_async(request or kind.Request())
        self.until(future.done)
        self.node.destroy_client(client)
        return future.result()

    def set(self, node, **values):
        """Change parameters, and return the reason of the refusal, if any."""
        given = [Parameter(name, value=value).to_parameter_msg() for name, value in values.items()]
        request = SetParametersAtomically.Request(parameters=given)
        result = self.call(SetParametersAtomically, f"/{node}/set_parameters_atomically", request)
        assert result.result.successful != bool(result.result.reason)
        return result.result.reason

    def value(self, name, key):
        return next(v.value for v in self.status(name).values if v.key == key)


class Feeder:
    """Best-effort publishers that the test drives by hand, as fast as the node takes it."""

    def __init__(self, ros, names, prefix=""):
        self.ros, self.encode = ros, codec.ImuEncoder("imu").encode_recorded
        self.publishers = [
            ros.node.create_publisher(Imu, n, qos_profile_sensor_data) for n in names
        ]
        self.fused = ros.listen(Imu, f"{prefix}/imu_array/data_raw")
        # A sample of zeros is dropped but counted: it shows that each topic really gets through.
        for name, publisher in zip(names, self.publishers, strict=True):
            ros.until(
                lambda name=name: self._received(name),
                lambda publisher=publisher: publisher.publish(self.encode(1, [0.0] * 6)),
            )
        topic = f"{prefix}/imu_array/noise"
        ros.until(lambda: ros.node.count_publishers(topic))

    def _received(self, name):
        statuses = (s for a in self.ros.diagnostics for s in a.status if s.hardware_id == name)
        return any(v.key == "received" and v.value != "0" for s in statuses for v in s.values)

    def send(self, messages, lead=0.9):
        """Publish, never more than `lead` seconds of stamps ahead of the output."""
        start, heard = messages[0][1], len(self.fused)
        for k, stamp, row, _ in messages:
            if k == 0:
                self.ros.until(
                    lambda stamp=stamp: (
                        stamp - lead * 1e9
                        < (stamp_of(self.fused[-1]) if len(self.fused) > heard else start)
                    )
                )
                time.sleep(0.0005)
            self.publishers[k].publish(self.encode(stamp, row))
        self.ros.until(lambda: self.fused and stamp_of(self.fused[-1]) >= messages[-1][1] - 2e7)
