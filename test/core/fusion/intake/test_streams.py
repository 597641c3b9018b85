"""From messages to epochs, without the rest of the fusion."""

import numpy as np
import pytest

from imu_array_ros.core.fusion.intake import timeline
from imu_array_ros.core.fusion.intake.habits import Batches
from imu_array_ros.core.fusion.intake.receiver import Receiver
from imu_array_ros.core.fusion.intake.stream import Stream
from imu_array_ros.core.fusion.intake.synchroniser import Synchroniser
from imu_array_ros.core.types import LARGEST, SECOND

START = 100 * SECOND


def blocks_of(periods, clocks=None, seconds=4):
    """Send each sensor's time since the start as its values, and return the closed blocks."""
    closed = []

    def take():
        closed.append(sync.closed)
        sync.closed = None

    sync = Synchroniser([Stream(0) for _ in periods], -1.0, take)
    receiver = Receiver(sync, int)
    messages = sorted(
        (at, k)
        for k, period in enumerate(periods)
        for at in range(k * 10**6 + 1, seconds * SECOND, int(period * SECOND))
    )
    for at, k in messages:
        receiver.push(k, START + at + (clocks or [0] * 9)[k], (at / SECOND,) * 6, START + at)
    return closed


def errors(block, raw):
    return raw[:, :, 0] - (np.array(block.stamps) - START) / SECOND


def test_the_fastest_sensor_sets_the_epochs_and_the_others_are_interpolated():
    block = blocks_of([0.01, 0.005, 0.02])[3]
    assert set(np.diff(block.stamps)) == {5_000_000}
    assert np.abs(errors(block, block.epochs())).max() < 1e-9


def test_no_epoch_waits_for_a_slow_sensor_but_it_is_filled_in_afterwards():
    block = blocks_of([0.005, 0.1])[3]
    assert [delivery.is_slow for delivery in block.deliveries] == [False, True]
    assert (block.epochs()[1, :, 0] > LARGEST).mean() > 0.9
    filled = errors(block, block.complete_epochs())[1]
    assert (np.abs(filled) < 1e-9).mean() > 0.75 and (np.abs(filled[filled < LARGEST]) < 1e-9).all()


@pytest.mark.parametrize("clocks", [[-90 * SECOND, 0], [0, 3600 * SECOND]])
def test_of_two_clocks_the_array_takes_the_hosts_and_follows_the_other(clocks):
    block = blocks_of([0.01, 0.01], clocks)[-1]
    assert np.abs(errors(block, block.epochs())).max() < 1e-6
    assert [delivery.clock_offset for delivery in block.deliveries] == [-each for each in clocks]


def test_the_majority_sets_the_clock_whatever_the_host_has():
    stamps = [[offset + i * 10**7 for i in range(30)] for offset in (0, 50 * SECOND, 50 * SECOND)]
    assert timeline.starting_stamp(stamps, host_stamp=0) == 50 * SECOND


def test_batched_stamps_are_spread_over_the_period():
    batches, spread = Batches(), []
    for i in range(400):
        stamp = (i | 3) * 10**7 + i % 4 * 1000
        batches.observe(stamp, is_short=i % 4 > 0)
        spread.append(batches.spread(stamp) if batches.period else stamp)
    assert np.diff(spread[200:]) == pytest.approx(np.full(199, 10**7), rel=0.01)
