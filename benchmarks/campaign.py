"""Random arrays, each held to one property: it is never worse than its best sound sensor.

A seed draws two to six sensors with their rates, noise, places, mountings, gains and units, a
motion, and mostly one mishap. A sensor is sound if it meets no mishap.
"""

from argparse import Namespace
from collections import Counter
from dataclasses import replace
from multiprocessing import Pool
from typing import NamedTuple

import mishaps
import numpy as np
from mishaps import Stream
from scipy.integrate import cumulative_trapezoid
from scipy.spatial.transform import Rotation

from imu_array_ros.api import SensorCalibration, VirtualImu
from imu_array_ros.core import simulate as sim
from imu_array_ros.core.fusion.model.geometry import motion_terms
from imu_array_ros.core.presets import PRESETS
from imu_array_ros.core.rotations import rpy_from_mat
from imu_array_ros.core.simulate_vehicle import car
from imu_array_ros.core.statistics import rms
from imu_array_ros.core.types import GRAVITY, SECOND, TRIADS, Array

DURATION, JUDGED_FROM, SPAN = 70.0, 30.0, 0.5  # s
GRACE = 3.0
"""s after a mishap, in which only the whole jolt is judged."""
WORST_RATIO, WORST_SCORE = 1.25, 2.0
"""The limits of the error over the best sound sensor's, and over the published sigma."""
WORST_JOLT = np.array([np.radians(0.5), 0.1])
"""What a mishap may cost, in rad and m/s."""
WORST_SCALE = np.array([0.03, 0.08])
"""The accelerometer's is wider, since its bias looks like a scale of gravity. Half of a drawn gain
error is added: a mean of two may have that much, and no IMU can show it."""
LARGEST_GAIN_ERROR = 0.05
MOTIONS = {
    "roaming": sim.roaming(8.0),
    "roaming from the start": sim.roaming(-10.0),
    "roaming with a rest": sim.roaming(5.0, halt=38.0),
    "afloat": sim.afloat(),
    "stop and go": sim.stop_and_go(6.0),
    "car": car(5.0),
}


class Draw(NamedTuple):
    streams: list[Stream]
    path: sim.Path
    sound: list[int]
    start: float  # of the mishap, s; infinite if there is none
    text: str
    gain_error: float = 0.0  # the most that any sensor's axis has


def _sensor(rng: np.random.Generator, are_unlike: bool) -> tuple[sim.SimulatedSensor, list[str]]:
    """Draw one sensor, and say what is remarkable about it."""
    model, notes = replace(PRESETS["dot"], gyro_walk=1e-5, accel_walk=1e-4), []
    if are_unlike:
        rate, noise = float(rng.choice([50, 100, 120, 200])), 2 ** rng.uniform(-1, 1.5)
        densities = noise * model.gyro_density, noise * model.accel_density
        model = replace(model, rate=rate, gyro_density=densities[0], accel_density=densities[1])
        notes.append(f"{rate:g} Hz, noise x {noise:.1f}")
    turn = Rotation.from_rotvec(rng.normal(0, 0.02, 3))
    if rng.random() < 0.3:
        quarter_turns = Rotation.from_euler("xyz", np.pi / 2 * rng.integers(4, size=3))
        turn = quarter_turns if rng.random() < 0.5 else Rotation.from_quat(rng.normal(size=4))
        notes.append("turned")
    gyro_matrix, accel_matrix = np.eye(3) + rng.normal(0, 0.005, (2, 3, 3))
    mounting = SensorCalibration(
        rotation_rpy=rpy_from_mat(turn.as_matrix()),
        position=rng.uniform(-0.1, 0.1, 3),
        time_offset=rng.uniform(-0.008, 0.0),
        gyro_matrix=gyro_matrix,
        accel_matrix=accel_matrix,
    )
    return sim.SimulatedSensor(model, rng.uniform(0, 1), mounting=mounting), notes


def draw(seed: int, mishap: mishaps.Mishap | None = None) -> Draw:
    rng = np.random.default_rng([seed, 21])
    count, motion = int(rng.choice([2, 3, 4, 6])), str(rng.choice(list(MOTIONS)))
    count = max(count, 3) if mishap and mishap not in mishaps.SELF_EVIDENT else count
    are_unlike = rng.random() < 0.5
    sensors, notes = zip(*(_sensor(rng, are_unlike) for _ in range(count)), strict=True)
    simulated = sim.simulate(list(sensors), MOTIONS[motion], DURATION, seed).samples.values()
    # A generator of their own leaves the rest of each seed's draw as it is without them.
    gains = np.random.default_rng([seed, 22])
    gain_error, streams = LARGEST_GAIN_ERROR * gains.integers(2), []
    for own, own_notes in zip(simulated, notes, strict=True):
        times, units = (own.stamps - sim.START) / SECOND, np.ones(2)
        if rng.random() < 0.15:
            in_g = rng.random() < 0.7
            units = np.array([1, 1 / GRAVITY] if in_g else [180 / np.pi, 1])
            own_notes.append("in g" if in_g else "in deg/s")
        factors = units.repeat(3) * (1 + gain_error * gains.uniform(-1, 1, 6))
        streams.append(Stream(times, own.values * factors, times))
    sound, start = list(range(count)), np.inf
    if mishap or rng.random() < 0.8:
        choices = mishaps.ALL if count > 2 else mishaps.SELF_EVIDENT
        mishap, start = mishap or choices[rng.integers(len(choices))], rng.uniform(35, 55)
        victim = sound.pop(rng.integers(count))
        streams[victim] = mishap(streams[victim], start, rng)
        notes[victim].append(f"{mishap.__name__} at {start:.0f} s")
    remarks = "".join(f"; {k}: {', '.join(own)}" for k, own in enumerate(notes) if own)
    remarks += "; unlike gains" * bool(gain_error)
    text = f"{count} sensors, {motion}{remarks}"
    return Draw(streams, MOTIONS[motion], sound, start, text, gain_error)


def fuse(streams: list[Stream]) -> tuple[Array, Array, Counter[int]]:
    """Return the output's times and table, and the judged seconds for which each had a fault."""
    imu, faults = VirtualImu([str(k) for k in range(len(streams))]), Counter[int]()
    messages = sorted(
        (sim.START + round(arrival * SECOND), k, sim.START + round(stamp * SECOND), row)
        for k, own in enumerate(streams)
        for stamp, row, arrival in zip(*(column.tolist() for column in own), strict=True)
    )
    next_second = JUDGED_FROM
    for arrival, k, stamp, row in messages:
        imu.push(k, stamp, row, arrival)
        if arrival > sim.START + next_second * SECOND:
            next_second += 1
            blamed = [f for f in imu.findings() if f.fault and f.code != "mounting"]
            faults.update({int(finding.sensor) for finding in blamed if finding.sensor})
    imu.flush()
    fused = imu.drain()
    return (np.array(fused.stamps) - sim.START) / SECOND, fused.table, faults


def integrals(times: Array, values: Array, edges: Array) -> Array:
    """Return the integral of each column between each two edges."""
    sums = cumulative_trapezoid(values, times, axis=0, initial=0)
    return np.diff([np.interp(edges, times, column) for column in sums.T]).T


def claimed(times: Array, variances: Array, edges: Array) -> Array:
    """Return the variance that a stream claims for each of those integrals."""
    return integrals(times, variances * np.gradient(times)[:, None], edges)


class Judge:
    """Measures a stream's error in half-second integrals.

    What a fixed gain, mounting, delay and lever arm explain is no error, and nor is a slow bias:
    IMUs alone cannot know these of the array as a whole.
    """

    def __init__(self, drawn: Draw) -> None:
        self.edges = np.arange(JUDGED_FROM, DURATION - 1, SPAN)
        times = np.arange(JUDGED_FROM - 1, DURATION, 0.005)
        true = sim.truth(drawn.path, times)
        signal = np.hstack([true.rate_b, true.force_b])
        slope, levers = (
            np.gradient(signal, times, axis=0),
            motion_terms(true.rate_b, true.rate_change_b),
        )
        terms = integrals(times, np.hstack([signal, slope, levers]), self.edges)
        self.true = terms[:, :6]
        slow = np.polynomial.legendre.legvander(np.linspace(-1, 1, len(terms)), 4)
        self._design = np.hstack([terms / (rms(terms, axis=0) + 1e-6), slow])
        self.calm = (self.edges[1:] < drawn.start) | (self.edges[:-1] > drawn.start + GRACE)

    def errors(self, times: Array, values: Array) -> Array:
        measured = integrals(times, values, self.edges)
        fit = np.linalg.lstsq(self._design[self.calm], measured[self.calm], rcond=1e-6)[0]
        return np.asarray(measured - self._design @ fit)

    def size(self, errors: Array) -> Array:
        """Return the RMS of each triad, but for the seconds after the mishap."""
        return np.array([rms(errors[self.calm][:, axes]) for axes in TRIADS])

    def scales(self, times: Array, values: Array) -> Array:
        """Return what a stream reads over the truth. A gyro's bias is left out of that."""
        measured = integrals(times, values, self.edges)
        sizes = [
            self.size(each - each.mean(axis=0) * np.repeat([1, 0], 3))
            for each in (measured, self.true)
        ]
        return np.asarray(sizes[0] / sizes[1])


def failures(drawn: Draw) -> list[str]:
    """Fuse an array, and return the checks that it fails."""
    judge, (times, table, faults) = Judge(drawn), fuse(drawn.streams)
    judged = times[(times > JUDGED_FROM) & (times < DURATION - 1)]
    if np.diff([JUDGED_FROM, *judged, DURATION - 1]).max() > 0.1:
        return ["a gap"]
    singles = [drawn.streams[k][:2] for k in drawn.sound]
    best = min(
        (judge.size(judge.errors(*own)) / judge.scales(*own) for own in singles), key=np.prod
    )
    errors = judge.errors(times, table[:, :6])
    ratio = (judge.size(errors) / best).max()
    score = judge.size(errors / np.sqrt(claimed(times, table[:, 6:12], judge.edges))).max()
    jolt = (
        np.linalg.norm(errors[~judge.calm].sum(axis=0).reshape(2, 3), axis=1) / WORST_JOLT
    ).max()
    scales, blamed = judge.scales(times, table[:, :6]), [k for k in drawn.sound if faults[k] > 2]
    checks = {
        f"{ratio:.2f} times the best sensor's error": ratio > WORST_RATIO,
        f"{score:.1f} sigma": score > WORST_SCORE,
        f"a jolt of {jolt:.1f} times the limit": jolt > 1,
        f"a scale of {scales.round(2)}": (
            np.abs(scales - 1) > WORST_SCALE + drawn.gain_error / 2
        ).any(),
        f"blames {blamed}": bool(blamed),
    }
    return [text for text, fails in checks.items() if fails]


def passes(seed: int) -> bool:
    drawn = draw(seed)
    if failed := failures(drawn):
        print(f"seed {seed}: {drawn.text}\n    {'; '.join(failed)}", flush=True)
    return not failed


def campaign(args: Namespace) -> None:
    with Pool() as pool:
        results = pool.map(passes, range(args.seed, args.seed + args.arrays), 1)
    print(f"{sum(results)} of {len(results)} arrays pass")
