"""Weights, consensus and vote on samples that are written by hand."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from stages import COUNT, NOISE, PERIOD, TIMES, UP, active_sensors, block_of, waving

from imu_array_ros.core.fusion.arithmetic import median
from imu_array_ros.core.fusion.blend.blender import Past, blend
from imu_array_ros.core.fusion.blend.fast import FastBlender
from imu_array_ros.core.fusion.blend.vote import CLIPPED_EXCESS
from imu_array_ros.core.fusion.blend.weights import weigh
from imu_array_ros.core.fusion.consensus import consensus
from imu_array_ros.core.fusion.model.sensor_model import GAINS, LEVER
from imu_array_ros.core.fusion.sensor import Trigger
from imu_array_ros.core.types import ABSENT, SECOND


def weights_of(sensors):
    return weigh(sensors, UP, PERIOD, False, np.zeros(6))


def readings(count, seed=1):
    return waving(TIMES) + np.random.default_rng(seed).normal(size=(count, COUNT, 6)) * NOISE


def blended(sensors, raw):
    return blend(
        weights_of(sensors), block_of(raw).stamps, raw, PERIOD * SECOND, Past.none(len(raw))
    )


def worst_error(result):
    return np.abs((result.table[:, :6] - waving(TIMES)) / NOISE).max()


def test_weights_are_inverse_variances_and_the_output_states_theirs():
    weights = weights_of(active_sensors(2, [1, 2]))
    assert weights.weights == pytest.approx(np.outer([0.8, 0.2], np.ones(6)), abs=0.03)
    assert weights.fused_variance == pytest.approx(0.8 * NOISE**2, rel=0.12)


@pytest.mark.parametrize("doubt", ["uncertainty", "misfit"])
def test_a_sensor_in_doubt_loses_its_weight(doubt):
    sensors = active_sensors(3)
    setattr(sensors[0] if doubt == "uncertainty" else sensors[0].noise, doubt, (10 * NOISE) ** 2)
    assert weights_of(sensors).weights[0].max() < 1e-3


def test_a_faulty_sensor_stands_in_only_if_no_other_can():
    sensors, raw = active_sensors(2), readings(2)
    for event in (Trigger.MISFIT, Trigger.FAULT):
        sensors[1].triads[0].on(event)
    raw[0, 40:] = ABSENT
    used = blended(sensors, raw).used[:, :, 0]
    assert used[0, :40].all() and not used[1, :40].any() and used[1, 40:].all()


@pytest.mark.parametrize("count", [2, 3, 5])
@pytest.mark.parametrize("fault", ["leap", "freeze", "gap and double"])
def test_the_first_sensor_is_outvoted_by_its_own_stream(count, fault):
    raw = readings(count)
    if fault == "leap":
        raw[0, 20:, 1] += 0.5
    elif fault == "freeze":
        raw[0, 20:] = raw[0, 20]
    else:
        raw[0, 20:] *= 2
        raw[0, 20:30] = ABSENT
    result = blended(active_sensors(count), raw)
    assert worst_error(result) < 5 and not result.used[0, 25:, 0].any()


def test_where_nothing_decides_the_first_stays_and_the_variance_covers_the_difference():
    raw = readings(2)
    raw[0, :, 0] += 0.05
    table = blended(active_sensors(2), raw).table
    assert table[:, 0] == pytest.approx(raw[0, :, 0])
    assert np.sqrt(table[:, 6].sum()) * PERIOD == pytest.approx(0.05 * COUNT * PERIOD, rel=0.1)


def test_when_all_gyros_clip_the_variance_covers_what_may_be_lost():
    raw = readings(3)
    raw[:, 10:31, 0] = 4.36
    variance = blended(active_sensors(3), raw).table[:, 6]
    assert np.sqrt(variance.sum()) * PERIOD == pytest.approx(CLIPPED_EXCESS * 4.36 * 0.2, rel=0.1)


@pytest.mark.parametrize(
    ("values", "trusted", "centre"),
    [
        ([0, 50, 50], [0, 0, 0], 50),  # the majority
        ([0, 50, 100], [0, 0, 0], 0),  # no majority: the first, and never their mean
        ([0, 0, 50, 50], [0, 0, 0, 0], 0),  # a tie
        ([0, 50, 50], [1, 0, 0], 0),  # newcomers cannot outvote the one that has the array's axes
        ([0, 50, 100], [1, 1, 1], 50),  # trusted sensors that all scatter
    ],
)
def test_the_consensus(values, trusted, centre):
    values = np.array(values, float)[:, None, None] * np.ones(3)
    voters, rank = np.ones((len(values), 1), bool), np.arange(len(values))[:, None]
    agreed = consensus(values, np.ones(values.shape), voters, np.array(trusted, bool), rank)
    assert agreed.centre.tolist() == [[centre] * 3]


@given(st.lists(st.tuples(st.floats(-1e6, 1e6), st.booleans()), min_size=1, max_size=9))
def test_the_median_is_numpys(entries):
    values, valid = (np.array(column)[:, None] for column in zip(*entries, strict=True))
    assert median(values, valid, 7.0)[0] == pytest.approx(
        np.median(values[valid]) if valid.any() else 7.0
    )


@given(
    st.integers(1, 5), st.integers(0, 999), st.booleans(), st.sampled_from([0.0, 0.02, 5.0, ABSENT])
)
def test_the_fast_form_gives_what_the_plain_one_does(count, seed, has_levers, outlier):
    rng, sensors, raw = np.random.default_rng(seed), active_sensors(count), readings(count, seed)
    for sensor in sensors:
        sensor.model.applied[GAINS] = rng.normal(size=18) * 1e-4
        sensor.model.applied[LEVER] = rng.normal(size=3) * 1e-3 * has_levers
    raw[0, 30, rng.integers(2) * 3 :] += outlier
    weights, block, fast_rows = weights_of(sensors), block_of(raw), 0
    fast, whole = FastBlender(weights), blended(sensors, raw).table
    past = blend(weights, block.stamps[:2], raw[:, :2], block.period, Past.none(count)).past
    for i in range(2, COUNT):
        so_far = replace(
            block, stamps=block.stamps[: i + 1], values=block.values[: (i + 1) * 48 * count]
        )
        row = fast.blend_last(so_far, past)
        fast_rows += row is not None
        if row is None:
            single = blend(weights, block.stamps[i : i + 1], raw[:, i : i + 1], block.period, past)
            row, past = single.table[0], single.past
        assert row == pytest.approx(whole[i], rel=1e-9, abs=1e-12)
    assert fast_rows > 0.8 * COUNT
