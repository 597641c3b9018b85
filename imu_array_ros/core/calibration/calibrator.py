"""From one recording to a calibration, and to words for what the recording could not show."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from imu_array_ros.core.calibration import motion, poses
from imu_array_ros.core.calibration.record import Calibration, SensorCalibration
from imu_array_ros.core.calibration.signals import BANDWIDTH, Signal
from imu_array_ros.core.rotations import nearest_rotation, rpy_from_mat, rpy_jacobian
from imu_array_ros.core.settings import NavigationSettings
from imu_array_ros.core.statistics import rms
from imu_array_ros.core.types import SECOND, TRIADS, Array, Samples
from imu_array_ros.errors import ImuArrayError

FEWEST_SAMPLES = 50
LONGEST = 3600.0
ADVICE = {
    "turning": "Rotations, time offsets, gyro gains and positions need motion, and there was none"
    " that the sensors shared. Wave the array about all three axes.",
    "one_axis": "The array turned about one axis only, so rotation about that axis, positions and"
    " gyro gains stay at their defaults. Turn it about the other two axes as well.",
    "gain": "Gyro gains stay at their defaults. Turn the array briskly about all three axes.",
    "offset": "Time offsets stay at their defaults. Change the rate of turn more briskly.",
    "position": "Positions along {} stay at zero. Twist the array briskly about the other axes.",
    "rest": "Biases and noise need rest, and there was none. Put the array down for 5 s.",
    "poses": "Accelerometer bias, scale and misalignment stay at their defaults. Rest the array in"
    " 12 or more poses: on every face, and tilted between them.",
    "scale": "Accelerometer scale and misalignment stay at their defaults. Rest on all six faces.",
    "skew": "Accelerometer misalignment stays at its default. Add poses tilted between the faces.",
    "walk": "Bias walks stay at their defaults. Include one rest of a minute or more.",
}


class Calibrator:
    """Construction does the work; see `calibration`, `missing` and `disagreement`."""

    def __init__(
        self, samples: dict[str, Samples], reference: str, settings: NavigationSettings
    ) -> None:
        self._samples = {name: own.clean() for name, own in samples.items()}
        self._reference, self._settings = reference, settings
        self._found: dict[str, dict[str, Any]] = {name: {"sigma": {}} for name in samples}
        self._missing: dict[str, list[str]] = {}
        self._make_signals()
        self._posed = [reference]  # the sensors whose rotation is known in full
        self._fit_gyros()
        self._fit_poses()
        self._fit_positions()

    @property
    def calibration(self) -> Calibration:
        return {name: SensorCalibration(**keys) for name, keys in self._found.items()}

    @property
    def missing(self) -> list[str]:
        most = len(self._found) - 1
        return [
            text if len(names) >= most else f"{', '.join(names)}: {text}"
            for text, names in self._missing.items()
        ]

    def disagreement(self, calibration: Calibration) -> dict[str, Array]:
        """Return the RMS by which each gyro and accelerometer differs from the array's mean."""
        sensors = {name: calibration.get(name, SensorCalibration()) for name in self._found}
        times, values = self._together(sensors)
        if not len(times):
            return {}
        levers = self._levers(sensors, times, values)
        for own, sensor in zip(values, sensors.values(), strict=True):
            own[:, 3:] -= levers @ sensor.lever
        differences = values - values.mean(axis=0)
        return {
            name: np.array([rms(own[:, triad]) for triad in TRIADS])
            for name, own in zip(sensors, differences, strict=True)
        }

    def _set(self, name: str, key: str, value: Any, sigma: Any) -> None:
        self._found[name][key], self._found[name]["sigma"][key] = value, np.asarray(sigma)

    def _miss(self, name: str, code: str, *details: str) -> None:
        names = self._missing.setdefault(ADVICE[code].format(*details), [])
        names += [name] * (name not in names)

    def _make_signals(self) -> None:
        for name, own in self._samples.items():
            if len(own.stamps) < FEWEST_SAMPLES:
                raise ImuArrayError(
                    f"{name} has only {len(own.stamps)} usable samples. Record for longer, or leave"
                    " it out with --topics."
                )
        origin = int(np.median(self._samples[self._reference].stamps))
        for name, own in self._samples.items():
            own = own.between(
                origin - int(LONGEST / 2 * SECOND), origin + int(LONGEST / 2 * SECOND)
            )
            if len(own.stamps) < max(FEWEST_SAMPLES, len(self._samples[name].stamps) * 0.99):
                raise ImuArrayError(
                    f"{name} is on another clock than {self._reference}, or the recording is over"
                    f" the limit of {LONGEST:g} s. Use one clock, or choose a part with --end."
                )
            self._samples[name] = own
        rates = [SECOND / np.median(np.diff(own.stamps)) for own in self._samples.values()]
        rate = min(max(rates), 1000.0)
        cutoff = min(BANDWIDTH, min(*rates, rate) / 5)
        self._signals = {n: Signal(own, origin, rate, cutoff) for n, own in self._samples.items()}
        self._times = self._signals[self._reference].grid[:: max(int(rate / cutoff / 5), 1)]
        for name, signal in self._signals.items():
            for key, limit in zip(("gyro_range", "accel_range"), signal.ranges, strict=True):
                if limit:
                    self._found[name][key] = limit

    def _fit_gyros(self) -> None:
        reference, fits = self._signals[self._reference], {}
        for name in (name for name in self._signals if name != self._reference):
            fit = motion.fit_gyro(reference, self._signals[name], self._times)
            if fit is None:
                self._miss(name, "turning")
                continue
            if fit.offset_sigma < motion.WORST_OFFSET:
                self._set(name, "time_offset", fit.offset, fit.offset_sigma)
            else:
                self._miss(name, "offset")
            fits[name] = fit if fit.axes > 1 else self._with_twist(name, fit)
            if fits[name].axes > 1:
                self._posed.append(name)
            if fit.gain_sigma is None:
                self._miss(name, "gain" if fits[name].axes > 1 else "one_axis")

        # The gains are only relative. Their mean is taken to be right.
        gained = {n: fit.matrix for n, fit in fits.items() if fit.gain_sigma is not None}
        gained[self._reference], common = np.eye(3), np.eye(3)
        for _ in range(4):
            stretches = [common @ m @ nearest_rotation(common @ m).T for m in gained.values()]
            common = np.linalg.inv(np.mean(stretches, axis=0)) @ common
            common = (common + common.T) / 2
        spread = np.std(stretches, axis=0, ddof=1) if len(gained) > 1 else np.full((3, 3), 0.01)
        self._gain_sigma = float(rms(np.diag(spread)) / np.sqrt(len(gained)))
        sigmas = [fit.gain_sigma for fit in fits.values() if fit.gain_sigma is not None]
        if sigmas:
            self._set(self._reference, "gyro_matrix", common, np.mean(sigmas, axis=0))
        if fits:
            self._set(self._reference, "rotation_rpy", np.zeros(3), np.zeros(3))
        for name, fit in fits.items():
            matrix = common @ fit.matrix if name in gained else fit.matrix
            rotation = nearest_rotation(matrix)
            jacobian = rpy_jacobian(rotation)
            sigma = np.sqrt(np.diag(jacobian @ fit.turn_covariance @ jacobian.T))
            self._set(name, "rotation_rpy", rpy_from_mat(rotation), np.minimum(sigma, np.pi))
            if name in gained:
                self._set(name, "gyro_matrix", rotation.T @ matrix, fit.gain_sigma)

    def _with_twist(self, name: str, fit: motion.GyroFit) -> motion.GyroFit:
        """Complete a rotation that the gyros know only up to a turn about one axis."""
        reference, other = self._signals[self._reference], self._signals[name]
        times = self._times[reference.good(self._times) & other.good(self._times - fit.offset)]
        axis, values = fit.main_axis, reference.at(times)
        along = np.outer(axis, axis)
        rates = (values[:, :3] - self._resting_rate()) @ along
        levers = motion.lever_design(rates, reference.at(times, 1)[:, :3] @ along)
        forces = other.at(times - fit.offset)[:, 3:] @ fit.matrix.T
        twist = motion.fit_twist(axis, values[:, 3:], forces, levers, np.floor(times))
        angle, sigma = twist or (0.0, np.pi / np.sqrt(3))
        across = np.eye(3) - along
        return fit._replace(
            matrix=Rotation.from_rotvec(angle * axis).as_matrix() @ fit.matrix,
            axes=2 if twist else 1,
            turn_covariance=across @ fit.turn_covariance @ across + sigma**2 * along,
        )

    def _resting_rate(self) -> Array:
        own = self._samples[self._reference]
        pieces = poses.cut(own, self._poses, 0)
        return poses.gyro_bias(list(pieces.values()), 0.0)[0] if pieces else np.zeros(3)

    @cached_property
    def _poses(self) -> list[poses.Span]:
        return poses.find_poses(self._samples[self._reference], self._settings)

    def _fit_poses(self) -> None:
        seconds, resting = self._times[-1] - self._times[0], []
        ups: dict[str, dict[int, Array]] = {}
        for name, sensor in self.calibration.items():
            offset, period = round((sensor.time_offset or 0.0) * SECOND), self._signals[name].period
            by_pose = poses.cut(self._samples[name], self._poses, offset)
            if not (pieces := list(by_pose.values())):
                self._miss(name, "rest")
                continue
            resting.append((pieces, period))
            self._set(name, "gyro_bias", *poses.gyro_bias(pieces, seconds))
            for triad, found in zip(
                ("gyro", "accel"), poses.densities(pieces, period), strict=False
            ):
                if found[0] > 1e-10:
                    self._set(name, f"{triad}_noise_density", *found)
            forces = np.array([piece.values[:, 3:].mean(axis=0) for piece in pieces])
            size = float(np.median(np.linalg.norm(forces, axis=1)))
            if not 0.7 < size / self._settings.gravity < 1.3:
                raise ImuArrayError(
                    f"{name} reads {size:.3g} at rest, not gravity in m/s^2. Record a raw topic in"
                    " SI units, or pass --accel-unit for a text file."
                )
            fit = poses.fit_accelerometer(forces, self._settings.gravity, seconds)
            if fit is None or fit.level < 9:
                self._miss(name, "poses" if fit is None else "scale" if fit.level < 6 else "skew")
            if fit is not None:
                self._set(name, "accel_bias", fit.bias, fit.bias_sigma)
            if fit is not None and fit.level > 3:
                self._set(name, "accel_matrix", fit.matrix, fit.matrix_sigma)
                if name in self._posed:
                    turned = (forces - fit.bias) @ (sensor.mat_bs @ fit.matrix).T
                    ups[name] = dict(zip(by_pose, turned, strict=True))
        self._align_accelerometers(ups)
        found_walks = poses.walks(resting) if resting else []
        for name in (name for name, keys in self._found.items() if "gyro_bias" in keys):
            for triad, walk in zip(("gyro", "accel"), found_walks, strict=True):
                self._set(name, f"{triad}_bias_walk", *walk) if walk else self._miss(name, "walk")

    def _align_accelerometers(self, ups: dict[str, dict[int, Array]]) -> None:
        """|f| = g cannot show how an accelerometer is turned; agreeing on which way is up does."""
        shared = sorted(set.intersection(*map(set, ups.values()))) if ups else []
        if len(shared) < 6:
            return
        forces = {name: np.array([own[j] for j in shared]) for name, own in ups.items()}
        mean = np.mean(list(forces.values()), axis=0)
        for name, own in forces.items():
            mat_bs, keys = self.calibration[name].mat_bs, self._found[name]
            turn = mat_bs.T @ nearest_rotation(mean.T @ own) @ mat_bs
            keys["accel_matrix"] = turn @ keys["accel_matrix"]

    def _together(self, sensors: Calibration) -> tuple[Array, Array]:
        """Return the times at which all are good, and (K, n, 6) in the array's axes."""
        shifts = {name: sensor.time_offset or 0.0 for name, sensor in sensors.items()}
        good = [self._signals[name].good(self._times - shift) for name, shift in shifts.items()]
        times = self._times[np.all(good, axis=0)]
        values = [s.corrected(self._signals[n].at(times - shifts[n])) for n, s in sensors.items()]
        return times, np.array(values)

    def _slopes(self, sensors: Calibration, times: Array) -> Array:
        slopes = [
            s.corrected(self._signals[n].at(times - (s.time_offset or 0.0), 1))
            - s.corrected(np.zeros((1, 6)))
            for n, s in sensors.items()
        ]
        return np.asarray(np.mean(slopes, axis=0))

    def _levers(self, sensors: Calibration, times: Array, values: Array) -> Array:
        return motion.lever_design(values.mean(axis=0)[:, :3], self._slopes(sensors, times)[:, :3])

    def _fit_positions(self) -> None:
        sensors = {name: self.calibration[name] for name in self._posed}
        times, values = self._together(sensors)
        if len(sensors) < 2 or len(times) < FEWEST_SAMPLES:
            return
        levers, force = self._levers(sensors, times, values), values.mean(axis=0)[:, 3:]
        jerk = self._slopes(sensors, times)[:, 3:]
        for name, own in zip(sensors, values, strict=True):
            position, covariance, blind = motion.fit_position(
                own[:, 3:] - force, force, jerk, levers, np.floor(times)
            )
            if len(blind):
                axes = sorted({"xyz"[int(np.argmax(np.abs(axis)))] for axis in blind})
                self._miss(name, "position", " and ".join(axes))
            if len(blind) < 3:
                # The gyros' common gain is not known, and a position scales with it.
                scaling = (1.5 * self._gain_sigma) ** 2 * (position**2 + position @ position) / 3
                unseen = (blind**2).sum(axis=0) * 0.1**2
                self._set(
                    name, "position", position, np.sqrt(np.diag(covariance) + scaling + unseen)
                )
