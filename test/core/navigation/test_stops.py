"""The evidence for and against a stop, and the aids that use one."""

from dataclasses import replace

import numpy as np
import pytest
from navigating import aligning, one_sensor

from imu_array_ros.core import simulate as sim
from imu_array_ros.core.navigation.aids.aid import Aid, AidStatus, FilterLostError
from imu_array_ros.core.navigation.aids.gravity import Gravity
from imu_array_ros.core.navigation.aids.speed_bound import SpeedBound
from imu_array_ros.core.navigation.aids.zero_rate import ZeroRate
from imu_array_ros.core.navigation.aligner import Aligner
from imu_array_ros.core.navigation.rest import RestDetector
from imu_array_ros.core.navigation.stops import Evidence, StopDetector
from imu_array_ros.core.settings import NavigationSettings
from imu_array_ros.core.simulate_vehicle import Vehicle
from imu_array_ros.core.types import SECOND

TRAVEL = Vehicle(lambda t: 1 + 0 * t, np.zeros_like, 8.0, roughness=0.5).path
TURNED = Vehicle(np.zeros_like, lambda t: 0.03 * np.sin(4 * t), 8.0).path


def in_a_hand(times):
    return np.zeros((len(times), 3)), 0.002 * np.sin(np.outer(times, [4.0, 5.0, 3.0]))


def stops_in(path, vibration=0.0, evidence=()):
    """Return the seconds at which a stop is seen, each with whether it is doubtful."""
    slices, detector = RestDetector(NavigationSettings()), StopDetector(NavigationSettings())
    return [
        ((sample[0] - sim.START) / SECOND, stop.is_doubtful)
        for sample in one_sensor(path, 6.0, rate=100.0, vibration=vibration)
        if slices.push(*sample) and (stop := detector.push(slices.latest, evidence))
    ]


def test_a_rest_counts_after_a_second_and_with_motors_running_within_two():
    assert stops_in(sim.rest())[0] == (1.0, False)
    first, is_doubtful = stops_in(sim.rest(), vibration=0.4)[0]
    assert 1.0 < first <= 2.0 and not is_doubtful


def test_a_hand_gives_a_doubtful_stop_and_travel_gives_none():
    assert {is_doubtful for _, is_doubtful in stops_in(in_a_hand)} == {True}
    assert not stops_in(TRAVEL, vibration=0.4)


def test_outside_evidence_vetoes_delays_or_confirms_a_stop():
    assert not stops_in(sim.rest(), evidence=[Evidence.MOVING])
    assert stops_in(sim.rest(), evidence=[Evidence.HOLDS_SPEED])[0][0] > 1.5
    assert stops_in(TRAVEL, 0.4, [Evidence.STANDING])[0] == (1.0, False)


def test_while_the_wheels_stand_only_a_turn_speaks_against_a_stop():
    wheels = [Evidence.WHEELS_STAND]
    assert stops_in(sim.rest(), 3.0, wheels)[0] == (1.0, False) and not stops_in(sim.rest(), 3.0)
    assert {is_doubtful for _, is_doubtful in stops_in(TURNED, 0.0, wheels)} == {True}
    assert stops_in(sim.spin(0.06, start=-5.0), 0.0, wheels)[0][0] == 1.75


@pytest.mark.parametrize(("path", "has_stopped"), [(sim.rest(), True), (sim.afloat(), False)])
def test_each_aid_says_whether_it_is_in_use_and_why_not(path, has_stopped):
    aligner = Aligner()
    list(aligning(one_sensor(path, 3.0), aligner))
    statuses = {type(aid): aid.status() for aid in aligner.aids}
    expected = {SpeedBound: True, ZeroRate: has_stopped, Gravity: has_stopped}
    assert {kind: status.in_use for kind, status in statuses.items()} == expected
    assert all(status.in_use != bool(status.reason) for status in statuses.values())


def test_an_aid_with_proof_makes_the_filter_level_afresh():
    class Doubter(Aid):
        def step(self, ins, seconds):
            if aligner.ready and not aligner.recoveries:
                raise FilterLostError

        def status(self):
            return AidStatus("doubter", True)

    aligner = Aligner()
    aligner.add_aid(Doubter())
    readiness = [aligner.ready for _ in aligning(one_sensor(sim.rest(), 4.0), aligner)]
    assert aligner.recoveries == 1 and readiness[-1]
    assert not all(readiness[readiness.index(True) :])


def test_separate_pushes_do_not_add_up_to_a_wrong_tilt():
    aligner, samples = Aligner(), one_sensor(sim.rest((0, 0, 0)), 6.0)
    list(aligning(samples, aligner))
    gravity, stop = Gravity(aligner.zero_rate), aligner._stops.stop
    pushed = stop._replace(piece=replace(stop.piece, mean=stop.piece.mean + [0, 0, 0, 1, 0, 0]))

    def push(seconds, is_confirmed=False):
        for _ in range(4 * seconds):
            gravity.end_slice(aligner.ins, pushed._replace(is_confirmed=is_confirmed))
        gravity.end_slice(aligner.ins, None)

    for _ in range(4):
        push(20)
    push(1, is_confirmed=True)
    with pytest.raises(FilterLostError):
        push(2, is_confirmed=True)
    with pytest.raises(FilterLostError):
        push(70)
