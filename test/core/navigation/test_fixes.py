"""The pose on the map: its heading from the motion, what the fixes teach, and their faults."""

import sqlite3

import fixes as cars
import mission_fixes
import numpy as np
import pytest
from marks import long
from odometry import opened
from outdoors import DATUM, Outing, fix_message, laps, serialised

from imu_array_ros.api import dead_reckon
from imu_array_ros.core.geodesy import LocalFrame
from imu_array_ros.core.simulate_vehicle import Vehicle, pulse
from imu_array_ros.core.types import SECOND
from imu_array_ros.errors import ImuArrayError
from imu_array_ros.pipeline.inputs import FIX

METRE = 1 / 111_200  # in degrees of latitude


def followed(outing, **keywords):
    """Return the result, its times, and its errors of position and heading, which sigma covers."""
    out = outing.navigate(**keywords)
    times, misses, turns = outing.errors(out.stamps, out.positions, out.quaternions)
    assert (misses < 4 * np.hypot(*out.sigmas[:, :2].T)).all()
    assert (np.abs(turns) < 4 * out.sigmas[:, 8]).all()
    return out, times, misses, np.degrees(np.abs(turns))


def codes(out):
    return {finding.code for finding in out.findings if finding.code.startswith("fix")}


@pytest.mark.parametrize("direction, yaw", [(1.0, 2.0), (-1.0, -3.0)])
def test_the_heading_comes_from_the_motion_forwards_or_backwards(direction, yaw):
    out, times, misses, turns = followed(Outing(laps(25.0, direction, yaw), sigma=0.5))
    assert out.sigmas[times < 4, 8].min() > 1.5 and codes(out) == {"fix_heading"}
    assert turns[times > 20].max() < 3 and misses[times > 20].max() < 0.8


def test_without_odometry_the_curves_show_the_heading():
    _, times, misses, turns = followed(Outing(laps(45.0)), has_wheels=False)
    assert turns[times > 35].max() < 5 and misses[times > 35].max() < 0.3


def test_the_fixes_teach_gain_and_scale_which_carry_the_robot_through_a_tunnel():
    outing = Outing(laps(90.0), gain=1.02, scale=1.03, count=1)
    stamps, values = outing.fixes
    open_sky = outing.fix_times < 60
    out, _, misses, turns = followed(outing, fixes=(stamps[open_sky], values[open_sky]))
    assert misses[-1] < 0.4 and turns[-1] < 1  # the scale alone would cost more than 1 m
    assert "fix_silent" in codes(out)


def test_a_jump_is_left_out_and_named():
    outing = Outing(laps(30.0), count=1)
    outing.fixes[1][(outing.fix_times > 20) & (outing.fix_times < 26), 0] += 30 * METRE
    out, times, misses, _ = followed(outing)
    assert misses[times > 15].max() < 0.3 and codes(out) == {"fix_heading", "fix_jump"}


def test_a_jump_stays_out_while_the_heading_is_still_being_searched_for():
    outing = Outing(laps(20.0), sigma=1.0, count=1)
    outing.fixes[1][(outing.fix_times > 4) & (outing.fix_times < 13), 0] += 15 * METRE
    out = outing.navigate()
    times, misses, _ = outing.errors(out.stamps, out.positions, out.quaternions)
    assert (misses < 4 * np.hypot(*out.sigmas[:, :2].T)).all() and misses[times > 18].max() < 2


def test_a_jump_from_before_a_silence_gives_no_credit_to_a_wild_fix_after_it():
    outing = Outing(laps(44.0), count=1)
    times, (stamps, values) = outing.fix_times, outing.fixes
    values[(times > 18) & (times < 40.5), 0] += 30 * METRE
    heard = (times < 20) | (times > 40)
    _, times, misses, _ = followed(outing, fixes=(stamps[heard], values[heard]))
    assert misses[times > 15].max() < 2


def test_a_fast_car_whose_wheels_begin_to_slip_follows_the_fixes_and_names_no_jump():
    def speed(times):
        return 8 * pulse(times, 4, 99, 4) + 8 * pulse(times, 20, 26, 3)

    outing = Outing(Vehicle(speed, lambda t: 0.1 * np.sin(t) * (t > 6.3), 36.0), count=1)
    stamps, twists = outing.odometry
    twists[:, 0] *= np.where(stamps - stamps[0] > 20 * SECOND, 1.12, 1.0)
    out = outing.navigate()
    times, misses, _ = outing.errors(out.stamps, out.positions, out.quaternions)
    assert misses[times > 15].max() < 10 and codes(out) == {"fix_heading", "fix_moved"}


def test_a_fix_counts_as_soon_as_it_comes():
    outing = Outing(laps(30.0), scale=1.05, count=1)
    times, (stamps, values) = outing.fix_times, outing.fixes
    heard = (times < 12) | (times > 25)
    out = outing.navigate(fixes=(stamps[heard], values[heard]))
    sigmas = np.interp(
        stamps[times > 25][0] + np.array([-1, 8]) * 10**7, out.stamps, out.sigmas[:, 0]
    )
    assert sigmas[1] < sigmas[0] / 2


def test_fixes_that_stay_away_are_believed_in_the_end():
    outing = Outing(laps(45.0), count=1)
    outing.fixes[1][outing.fix_times < 20, 0] += 30 * METRE
    out = outing.navigate()
    times, misses, _ = outing.errors(out.stamps, out.positions, out.quaternions)
    assert misses[times < 30].min() > 29 and misses[times > 38].max() < 0.3
    assert {"fix_jump", "fix_moved"} <= codes(out)


@pytest.mark.parametrize("stated", [0.0, 0.001, np.nan])
def test_a_sigma_that_is_missing_or_made_up_is_not_believed(stated):
    outing = Outing(laps(25.0), sigma=1.0, count=1)
    outing.fixes[1][:, 2:] = np.nan, stated
    out, times, misses, _ = followed(outing)
    assert misses[times > 15].max() < 1.5 and "fix_moved" not in codes(out)


@pytest.mark.parametrize("code", ["fix_none", "fix_zero"])
def test_fixes_that_cannot_be_used_are_named_and_move_nothing(code):
    outing = Outing(laps(22.0), count=1)
    bad = outing.fix_times > 15
    outing.fixes[1][bad, :2] = np.nan if code == "fix_none" else 0.0
    out, times, misses, _ = followed(outing)
    assert codes(out) == {"fix_heading", code} and misses[times > 15].max() < 0.5


def test_stamps_on_another_clock_are_named(tmp_path, command):
    outing = Outing(laps(16.0), count=1)
    _restamp(bag := outing.write_bag(tmp_path / "bag"), outing.fixes[0][20])
    assert "another clock" in command("navigate", bag, "--fix=/gps/fix", "-o", tmp_path / "o.csv")


def _restamp(bag, start):
    """From this stamp on, the receiver is on GPS time."""
    with sqlite3.connect(next(bag.glob("*.db3"))) as database:
        query = "SELECT m.id, data FROM messages m JOIN topics t ON topic_id = t.id WHERE name = ?"
        for key, data in database.execute(query, ["/gps/fix"]).fetchall():
            stamp, _, values = FIX.decode(data, "")
            if stamp >= start:
                data = serialised(fix_message(stamp + 18 * SECOND, *values))
                database.execute("UPDATE messages SET data = ? WHERE id = ?", [data, key])


def test_with_no_good_fix_there_is_no_pose_and_the_error_says_why():
    outing = Outing(laps(8.0), count=1)
    outing.fixes[1][:, :2] = 0.0
    with pytest.raises(ImuArrayError, match="no pose on the map.*latitude 0 and longitude 0"):
        outing.navigate()


@pytest.mark.parametrize("frame", ["", "a", "gps", "gnss_antenna"])
def test_a_message_is_decoded_as_rosbags_wrote_it(frame):
    data = serialised(fix_message(5 * SECOND + 7, *DATUM, 1.5, frame=frame))
    assert FIX.decode(data, "") == (5 * SECOND + 7, frame, (*DATUM, 1.5))
    assert FIX.decode(serialised(fix_message(1, *DATUM, 1.5, -1, frame)), "").values[3] == np.inf


@pytest.mark.parametrize("seed", [0, *long(3, 124, 1023, 41034, 41039)])
def test_a_random_mission_with_fixes(seed):
    """Seeds 3 and 124 are cars with RTK and late wheels, which need the state for that delay.

    Seed 1023 has five fixes a second with a made-up sigma, whose lasting error hardly shows.
    Seed 41034 starts in motion, where fixes that tipped the attitude would stop the levelling.
    Seed 41039 has RTK and wheels at 1 Hz, whose provisional way would teach a wrong scale.
    """
    failed, text = mission_fixes.failures(seed)
    assert not failed, text


def test_a_real_car_with_wrong_gains_through_a_minute_without_fixes(recordings):
    drive = cars.load(recordings / "city_car")
    outage = cars.outages(drive)[0]
    result = cars.ours(drive, True, outage)
    miss, way, sigma = cars.end_of_outage(drive, result, outage)
    assert miss < min(0.015 * way, 3 * sigma)
    errors, sigmas, counts = cars.heading_errors(drive, result, True)
    assert np.degrees(np.abs(errors[counts]).max()) < 3 and (np.abs(errors) < 3 * sigmas).all()


def test_the_jumps_of_a_real_receiver_at_its_start(recordings):
    recording, twists = opened(recordings / "husky2")
    fixes = recording.side_stream(FIX, str(recordings / "husky2" / "fix.csv"))
    end = fixes.stamps[0] + 12 * SECOND
    imus = {
        n: (s.stamps[s.stamps < end], s.values[s.stamps < end]) for n, s in recording.load().items()
    }
    keywords = {"odometry": (twists.stamps, twists.values), "base_frame": "base_link"}
    out = dead_reckon(imus, fixes=(fixes.stamps, fixes.values), **keywords)
    early = fixes.values[(fixes.stamps < end) & np.isfinite(fixes.values[:, 0]), :3]
    assert np.ptp(LocalFrame(early[0]).to_local(early)[:, :2], axis=0).max() > 30
    own = np.linalg.norm(dead_reckon(imus, **keywords).positions[:, :2], axis=1).max()
    assert np.linalg.norm((out.positions - out.positions[0])[:, :2], axis=1).max() < own + 3
    assert "fix_jump" in codes(out)
