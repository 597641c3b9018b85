"""Arbitrary stamps, orders and values."""

import gc
import sys
import types

import numpy as np
import pytest
from arrays import dots, messages_of
from hypothesis import given
from hypothesis import strategies as st

from imu_array_ros.core.calibration.record import SensorCalibration
from imu_array_ros.core.fusion.virtual_imu import VirtualImu
from imu_array_ros.core.navigation.aligner import Aligner
from imu_array_ros.core.navigation.navigator import Navigator
from imu_array_ros.core.settings import AlignmentSettings, FusionSettings, InsSettings
from imu_array_ros.core.types import ABSENT, SECOND

NAMES = [f"/imu_{k}/data" for k in range(1, 5)]
HEALTHY = messages_of(dots(4, duration=3.0).samples)
values = st.floats() | st.floats(-50, 50) | st.sampled_from([0.0, ABSENT, 9.8, 9e5])
rows = st.tuples(*[values] * 6)
steps = st.integers(-(10**8), 10**8) | st.integers(-(10**11), 10**11) | st.integers(-(2**63), 2**63)
damages = st.tuples(
    st.integers(0, len(HEALTHY)),
    st.sampled_from([1, 5, 100, 400, 2000]),
    st.sets(st.integers(0, 3), min_size=1),
    st.one_of(
        st.tuples(st.just("row"), rows),
        st.tuples(st.just("scale"), rows),
        st.tuples(st.sampled_from(["shift", "stamp", "scramble"]), steps),
        st.tuples(st.sampled_from(["drop", "reverse"]), st.none()),
    ),
)
set_ups = st.tuples(
    st.integers(1, 4),
    st.booleans(),
    st.sampled_from([-1.0, 0.0, 1.0]),
    st.sampled_from([1, 7, 999]),
)


def damaged(changes):
    messages = list(HEALTHY)
    for start, length, sensors, (kind, argument) in changes:
        part = []
        for k, stamp, row, arrival in messages[start : start + length]:
            if k in sensors:
                if kind == "drop":
                    continue
                if kind in ("row", "scale"):
                    row = (
                        argument
                        if kind == "row"
                        else [a * b for a, b in zip(row, argument, strict=True)]
                    )
                elif kind != "reverse":
                    mixed = stamp + stamp * 7919 % (abs(argument) + 1)
                    stamp = {"shift": stamp + argument, "stamp": argument, "scramble": mixed}[kind]
            part.append((k, stamp, row, arrival))
        messages[start : start + length] = part[::-1] if kind == "reverse" else part
    return messages


def check_whole_chain(messages, count, levers, max_wait, batch):
    position = np.array([0.1, 0.0, 0.05]) * levers
    calibration = {NAMES[0]: SensorCalibration(position=position, gyro_range=30.0)}
    imu = VirtualImu(NAMES[:count], FusionSettings(max_wait=max_wait), calibration)
    parts = []
    for i, message in enumerate(m for m in messages if m[0] < count):
        imu.push(*message)
        if i % batch == 0:
            imu.flush(message[3] + (i % 11 == 3) * 2 * SECOND * (batch > 1))
            parts.append(imu.drain())
    imu.flush()
    parts.append(imu.drain())
    stamps, table = [s for p in parts for s in p.stamps], np.concatenate([p.table for p in parts])
    assert np.isfinite(table).all() and (table[:, 6:] > 0).all()
    steps_back = sum(b <= a for a, b in zip(stamps, stamps[1:], strict=False))
    assert steps_back <= sum(e.finding.code.startswith("clock_") for e in imu.events)
    assert np.isfinite(np.hstack(list(vars(imu.slow_errors()).values()))).all()

    aligner = Aligner(AlignmentSettings(duration=0.5))
    navigator, started = Navigator(InsSettings(zero_velocity_updates=levers)), None
    for stamp, row in zip(stamps, table.tolist(), strict=True):
        aligner.update(stamp, row[:6], row[6:12])
        if aligner.alignment and aligner.alignment is not started:
            navigator.start(started := aligner.alignment)
        navigator.update(stamp, row[:6], row[6:12])
    assert np.isfinite(aligner.covariance).all()
    if navigator.ins:
        assert np.isfinite([*navigator.sigmas(), *navigator.solution.position_n]).all()
        eigenvalues = np.linalg.eigvalsh(navigator.ins.covariance)
        assert eigenvalues[0] > -1e-9 * eigenvalues[-1]


@given(st.lists(damages, max_size=6), set_ups)
def test_a_damaged_stream(changes, set_up):
    check_whole_chain(damaged(changes), *set_up)


@given(
    st.lists(st.tuples(st.integers(0, 3), steps, rows, st.integers(0, 10**10)), max_size=80),
    set_ups,
)
def test_a_stream_of_nonsense(messages, set_up):
    check_whole_chain(messages, *set_up)


def footprint(root):
    """Return the bytes of all data that can be reached from `root`."""
    seen, waiting = {}, [root]
    while waiting:
        item = waiting.pop()
        if id(item) not in seen and not isinstance(
            item, type | types.ModuleType | types.FunctionType
        ):
            seen[id(item)] = sys.getsizeof(item)
            waiting += gc.get_referents(item)
    return sum(seen.values())


@pytest.mark.long
def test_memory_is_bounded_whatever_the_stamps_do():
    clocks = (
        lambda i: 10**7 * i,
        lambda i: 10**12 + i,
        lambda i: 10**15 + 10**7 * i,
        lambda i: -(10**9) * i,
        lambda i: 2 * 10**7 * i,
    )
    imu, sizes = VirtualImu([f"/imu_{k}" for k in range(len(clocks) + 1)]), []
    noise = np.random.default_rng(0).normal([0, 0, 0, 0, 0, 9.8], 0.01, (997, 6)).tolist()
    for i in range(24_000):
        for k, clock in enumerate(clocks):
            imu.push(k, clock(i), noise[(i + 100 * k) % 997], 10**7 * i)
        if i % 400 == 0:
            imu.drain()
            imu.events.clear()
            sizes.append(footprint(imu))
    assert max(sizes[40:]) < 1.1 * max(sizes[:30])
