"""Every healthy gyro shares in the array's gain, a dead axis is named, and advice needs proof."""

from dataclasses import replace

import mission_events as events
import missions
import numpy as np
import pytest
from arrays import DOT, dots, fuse
from outdoors import Outing, laps
from scipy.spatial.transform import Rotation

from imu_array_ros.api import FusionSettings, open_recording
from imu_array_ros.core import simulate as sim
from imu_array_ros.core.types import GRAVITY, Samples

PATH = sim.roaming(5.0)
ABOUT_MOUNTING = {"mounting", "mounting_learnt", "upside_down", "gravity_sign"}


def changed(samples, gains, turned=()):
    """Give each sensor's gyro a gain, and turn some sensors."""
    result = {}
    for k, (name, own) in enumerate(samples.items()):
        values = own.values * np.repeat([gains[k], 1.0], 3)
        if k in turned:
            turn = Rotation.from_euler("xyz", [np.pi * (k % 2), 0.0, 1.0 + k])
            values = turn.apply(values.reshape(-1, 3)).reshape(-1, 6)
        result[name] = Samples(own.stamps, values)
    return result


def gain_of(result, start):
    """The size of the fused rate over the true one, whatever the array's axes."""
    late = result.during(start, np.inf)
    true = sim.truth(PATH, result.times[late]).rate_b
    fit = np.linalg.lstsq(np.c_[true, np.ones(len(true))], result.values[late, :3], rcond=None)[0]
    return np.linalg.norm(fit[:3], axis=1)


@pytest.mark.parametrize("turned", [(1, 2), (0,), (1, 2, 3)])
def test_turned_sensors_share_in_the_gain(turned):
    gains = [0.985, 1.02, 1.025, 0.995]
    result = fuse(changed(dots(4, PATH, 55.0).samples, gains, turned))
    assert gain_of(result, 35.0) == pytest.approx(np.mean(gains), abs=0.003)


@pytest.mark.parametrize("gains", [(0.95, 1.0), (1.0, 0.95)])
def test_two_unlike_gyros_give_their_mean_in_either_order_and_a_sigma_that_covers_it(gains):
    result = fuse(changed(dots(2, PATH, 40.0).samples, gains))
    assert gain_of(result, 25.0) == pytest.approx(0.975, abs=0.003)
    assert result.imu.slow_errors().gain_spread == pytest.approx([0.025] * 3, abs=0.004)
    assert "gyro_scale" in result.codes(None) and not result.blamed


def test_a_gain_far_from_three_like_ones_stays_out_and_is_named():
    result = fuse(changed(dots(4, PATH, 40.0).samples, [1.0, 0.9, 1.0, 1.0]))
    assert gain_of(result, 25.0) == pytest.approx(1.0, abs=0.003)
    assert "gyro_scale" in result.codes(result.imu.names[1])


@pytest.mark.parametrize("count, victim, axis", [(2, 0, 2), (2, 1, 1), (3, 0, 0)])
def test_an_axis_that_is_dead_from_the_start_is_named_and_left_out(count, victim, axis):
    samples = dots(count, PATH, 40.0).samples
    name = list(samples)[victim]
    own = samples[name].values
    own[:, axis] = 0.1 + np.random.default_rng(1).normal(0, 1e-3, len(own))
    result = fuse(samples)
    (finding,) = (f for f in result.imu.findings() if f.code == "gyro_dead_axis")
    assert finding.sensor == name and f"its {'xyz'[axis]} axis" in finding.message
    assert gain_of(result, 25.0) == pytest.approx(1.0, abs=0.01)


def test_the_dead_axis_of_a_real_sensor(recordings):
    recording = open_recording([str(path) for path in sorted(recordings.glob("husky2/imu_*.csv"))])
    result = fuse(recording.load())
    assert "gyro_dead_axis" in result.codes(recording.names[0])
    assert "carries_array" not in result.codes(recording.names[0])
    assert "gyro_dead_axis" not in result.codes(recording.names[1])


@pytest.mark.parametrize("gravity", [1.0, 1.62, 24.8])
def test_the_fusion_works_under_another_gravity(gravity):
    samples = dots(3, duration=8.0, model=replace(DOT, accel_bias_sigma=0.02)).samples
    for k, own in enumerate(samples.values()):
        own.values[:, 5] += gravity - GRAVITY
        own.values[:, 3:] /= GRAVITY if k == 2 else 1.0
    result = fuse(samples, FusionSettings(gravity=gravity))
    assert result.values[-100:, 5].mean() == pytest.approx(gravity, abs=0.1)
    assert [("accel_in_g" in result.codes(name)) for name in samples] == [False, False, True]
    assert result.sensors[-1] == 3


@pytest.mark.long
def test_the_heading_sigma_covers_two_unlike_gyros_also_once_a_file_has_made_them_alike(
    command, tmp_path
):
    outing = Outing(laps(60.0, yaw=0.0))
    outing.imus["/imu_1/data"][1][:, :3] *= 0.92
    bag, file = outing.write_bag(tmp_path / "bag"), tmp_path / "learnt.yaml"
    command("fuse", bag, "-o", tmp_path / "fused.csv", "--save-calibration", file)
    for keywords in ({}, {"calibration_file": file}):
        out = outing.navigate(fixes=None, **keywords)
        turn = abs(outing.errors(out.stamps, out.positions, out.quaternions)[2][-1])
        assert 0.15 < turn < 2 * out.sigmas[-1, 8]


@pytest.mark.parametrize("victim", ["/imu_1/data", "/imu_2/data"])
def test_the_power_cycle_of_one_of_two_sensors_costs_no_heading(victim):
    """It is back within one block, so only its gap tells whose bias has stepped."""
    outing = Outing(laps(40.0, yaw=0.0))
    stamps, values = outing.imus[victim]
    times = (stamps - sim.START) / 1e9
    values[times > 25.1, 2] += 0.02
    is_on = (times < 25.1) | (times > 25.3)
    outing.imus[victim] = stamps[is_on], values[is_on]
    out = outing.navigate(fixes=None)
    assert np.abs(outing.errors(out.stamps, out.positions, out.quaternions)[2]).max() < 0.04


@pytest.mark.long
def test_healthy_like_sensors_get_no_advice():
    advised = []
    for seed in range(20):
        drawn = missions.draw(4000 + seed, event=events.uneventful)
        imus = {f"imu_{k}": own for k, own in enumerate(drawn.incident.log.imus)}
        advised.append({f.code for f in fuse(imus).imu.findings()} - ABOUT_MOUNTING)
    assert sum(map(bool, advised)) <= 1, advised
