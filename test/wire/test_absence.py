"""Only a driver's mark makes a triad absent. No value that it sends does."""

import numpy as np
import pytest
from arrays import dots, fuse_messages, messages_of

from imu_array_ros.core.types import TRIAD_NAMES, TRIADS
from imu_array_ros.wire import codec

BAD = "/imu_2/data"


def codes_after_the_wire(triad, value, variance):
    """Fuse three sensors, of which one sends this value and variance for a triad."""
    samples, encoder = dots(3, duration=4.0).samples, codec.ImuEncoder("imu")
    messages = []
    for k, stamp, row, arrival in messages_of(samples):
        values, variances = np.array(row), np.zeros(6)
        if list(samples)[k] == BAD:
            values[TRIADS[triad]], variances[TRIADS[triad]] = value, variance
        messages.append((k, *codec.decode_imu(encoder.encode(stamp, values, variances)), arrival))
    return fuse_messages(list(samples), messages).codes(BAD)


@pytest.mark.parametrize("triad", [0, 1])
@pytest.mark.parametrize("value", [1e30, float(np.float32(1e30)), -1e30, 1e31, 3.4028235e38])
def test_a_huge_value_is_not_called_absent(value, triad):
    codes = codes_after_the_wire(triad, value, 0.0)
    assert f"{TRIAD_NAMES[triad]}_not_finite" in codes
    assert f"{TRIAD_NAMES[triad]}_absent" not in codes


@pytest.mark.parametrize("triad", [0, 1])
def test_a_covariance_of_minus_one_is_called_absent_whatever_the_value(triad):
    assert f"{TRIAD_NAMES[triad]}_absent" in codes_after_the_wire(triad, 1e30, -1.0)


def test_a_huge_value_is_recorded_as_it_was_sent():
    values = (1e30, 0.1, 0.2, 0.0, 0.0, 9.8)
    data = codec.ImuEncoder("imu").encode_recorded(1, values)
    assert codec.decode_imu_with_variances(data) == (1, values, (0.0,) * 6)
