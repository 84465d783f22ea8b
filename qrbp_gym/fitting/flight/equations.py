"""The plant's force and moment at each instant of a track, against what the inertial unit felt."""

from collections.abc import Mapping

import casadi as ca
import numpy as np
from scipy.spatial.transform import Rotation

from qrbp_gym.aliases import Array, Expr
from qrbp_gym.fitting.flight.parameters import Unknown, model_with
from qrbp_gym.fitting.flight.resampling import ResampledLog, rate, shifted, smoothed
from qrbp_gym.fitting.flight.timing import followed
from qrbp_gym.plant import rotations
from qrbp_gym.plant.airframe import ATTITUDE, BODY_RATES, NOMINAL, VELOCITY
from qrbp_gym.plant.high_fidelity import HighFidelity
from qrbp_gym.vehicle.description import Vehicle

OF_THE_LOG = {
    "lag": Unknown(0, 0.01, -0.03, 0.03),
    "force_lag": Unknown(0, 0.01, -0.03, 0.03),
    "wind_x": Unknown(0, 3, -30, 30),
    "wind_y": Unknown(0, 3, -30, 30),
    "throttle_bow": Unknown(0, 0.15, -0.8, 0.8),
    "throttle_idle": Unknown(0, 0.05, -0.3, 0.3),
}
"""What is fitted for each log and is no part of the vehicle. Speed over its most is u + bow u (1 - u) + idle (1 - u).
"""

OF_THE_SENSOR = ("sensor_x", "sensor_y", "sensor_z")
"""Where the accelerometer sits, from the centre of mass. All the logs share it."""

# A row: the rigid body's state, the wind, the specific force, the angular acceleration, the force's rate; then the
# rotors' speeds, and their rates, each as the five terms that `_speeds` sums; and the speeds and airspeed that the
# wakes have settled to.
_SPANS = np.cumsum([0, 13, 3, 3, 3, 3, 20, 20, 20, 3]).tolist()
_WAKE_STEPS = 30


def log_unknowns(track: ResampledLog) -> dict[str, Unknown]:
    """Those of `OF_THE_LOG` that apply to this one."""
    throttled = track.rotors is track.series.get("throttle")
    skipped = ("wind",) * ("wind" in track.series) + ("throttle",) * (not throttled)
    return {name: unknown for name, unknown in OF_THE_LOG.items() if not name.startswith(skipped)}


class Equations:
    """`values` are those of `keys`, of `OF_THE_SENSOR` and of `OF_THE_LOG`."""

    def __init__(self, vehicle: Vehicle, keys: list[str]) -> None:
        self._vehicle, names = vehicle, [*keys, *OF_THE_SENSOR, *OF_THE_LOG]
        values, row, wakes = ca.SX.sym("values", len(names)), ca.SX.sym("row", _SPANS[-1]), ca.SX.sym("wakes", 4)
        named = dict(zip(names, ca.vertsplit(values), strict=True))
        model = model_with(vehicle, {key: named[key] for key in keys})
        rigid, wind, felt, turning, jerk, *speed_terms, earlier_flow = ca.vertsplit(row, _SPANS)
        speeds, spin_up, earlier_speeds = (self._speeds(named, terms) for terms in speed_terms)
        to_body = rotations.matrix(rigid[ATTITUDE]).T
        extra_wind = ca.vertcat(named["wind_x"], named["wind_y"], 0)
        flow = to_body @ (rigid[VELOCITY] - wind - extra_wind)
        self._wake_lag = _wake_lag(model_with(vehicle, {}))

        # The wakes follow a little behind the rotors. One Newton step from their settled values carries their
        # derivatives.
        before = model.loads(
            ca.vertcat(rigid, earlier_speeds, wakes), earlier_speeds, earlier_flow - to_body @ extra_wind, NOMINAL
        )
        growth = before.internal_rates[4:]
        slope = ca.SX.sym("slope", 4)
        state = ca.vertcat(rigid, speeds, wakes - growth / slope)
        loads = model.loads(state, model.command_for(speeds, spin_up), flow, NOMINAL)
        force = loads.aerodynamic_force + ca.vertcat(loads.thrust, 0, 0)
        acceleration = model.body.motion(state, ca.DM.zeros(3), loads.moment, loads.spin_momentum, NOMINAL)[BODY_RATES]
        sensor, rates = ca.vertcat(*(named[key] for key in OF_THE_SENSOR)), rigid[BODY_RATES]
        swung = ca.cross(turning, sensor) + ca.cross(rates, ca.cross(rates, sensor))
        # The model's moment is less sure than the gyro, and a larger inertia must not be able to hide its error. About
        # the nose nothing else fixes the moment's size, so there a smaller one must not.
        sureness = ca.vertcat(1, model.body.inertia[1:] / ca.DM(vehicle.inertia[1:]))
        errors = ca.vertcat(
            force + vehicle.mass * (swung - felt - (named["force_lag"] + named["lag"]) * jerk),
            sureness * (acceleration - turning),
        )
        inputs = [values, row, wakes, slope]
        self._growth = ca.Function("growth", inputs[:3], ca.cse([growth, ca.jtimes(growth, wakes, ca.DM.ones(4))]))
        self._errors = ca.Function("errors", inputs, [ca.cse(errors)])
        self._slopes = ca.Function("slopes", inputs, [ca.cse(ca.densify(ca.jacobian(errors, values).T))])
        self._states = ca.Function("states", inputs, [ca.cse(ca.vertcat(state, spin_up, wind + extra_wind))])

    def _speeds(self, named: Mapping[str, Expr], terms: Expr) -> Expr:
        motor = self._vehicle.motor
        lag_change = named.get("motor.time_constant", motor.time_constant) - motor.time_constant
        summed = ca.reshape(terms, 4, 5) @ ca.vertcat(
            1, named["lag"], lag_change, named["throttle_bow"], named["throttle_idle"]
        )
        return summed * named.get("motor.max_speed", motor.max_speed) / motor.max_speed

    def rows(self, track: ResampledLog, *, smooth: bool) -> Array:
        """Smoothed alike, the two sides of an equation lose their noise and still agree."""
        series = {name: smoothed(values) if smooth else values for name, values in track.series.items()}
        attitude = series["attitude"] / np.linalg.norm(series["attitude"], axis=1, keepdims=True)
        wind, terms = series.get("wind", np.zeros((len(attitude), 3))), self._speed_terms(track, series)
        flow = Rotation.from_quat(attitude, scalar_first=True).inv().apply(series["velocity"] - wind)
        rigid = series["position"], series["velocity"], attitude, series["body_rates"]
        turning = rate(smoothed(track.series["body_rates"]))
        earlier = shifted(np.hstack([terms, flow]), -self._wake_lag)
        return np.hstack(
            [
                *rigid,
                wind,
                series["specific_force"],
                turning,
                rate(smoothed(track.series["specific_force"])),
                terms,
                rate(terms),
                earlier,
            ]
        )

    def _speed_terms(self, track: ResampledLog, series: Mapping[str, Array]) -> Array:
        motor = self._vehicle.motor
        if "rotor_speeds" in series:
            speeds = series["rotor_speeds"]
            return np.hstack([speeds, rate(speeds), np.zeros((len(speeds), 12))])
        share = series["command"] / motor.max_speed if "command" in series else np.clip(series["throttle"], 0, 1)
        speeds, bow, idle = (
            motor.max_speed * followed(each, motor.time_constant) for each in (share, share * (1 - share), 1 - share)
        )
        return np.hstack([speeds, rate(speeds), -followed(rate(speeds), motor.time_constant), bow, idle])

    def measured(self, rows: Array) -> Array:
        """The force and the angular acceleration."""
        return np.asarray(rows[:, _SPANS[2] : _SPANS[4]] * np.repeat([self._vehicle.mass, 1], 3))

    def settle(self, values: Array, rows: Array, wakes: Array | None = None) -> tuple[Array, Array]:
        """The settled wakes and their slopes, by Newton's method within a bracket that descent cannot escape."""
        wakes = np.full((len(rows), 4), 5.0) if wakes is None else wakes.copy()
        slopes, low, high, open_ = (
            np.zeros_like(wakes),
            np.full_like(wakes, -30),
            np.full_like(wakes, 150),
            np.arange(len(rows)),
        )
        for _ in range(_WAKE_STEPS):
            growth, slope = _over(self._growth, values, rows[open_], wakes[open_])
            slopes[open_] = slope = np.minimum(slope, -1.0)
            now = wakes[open_]
            low[open_], high[open_] = np.where(growth > 0, now, low[open_]), np.where(growth > 0, high[open_], now)
            tried, moving = now - growth / slope, (np.abs(growth / slope) > 1e-3).any(axis=1)
            tried = np.where((low[open_] <= tried) & (tried <= high[open_]), tried, (low[open_] + high[open_]) / 2)
            open_ = open_[moving]
            if not len(open_):
                break
            wakes[open_] = tried[moving]
        return wakes, slopes

    def errors(self, values: Array, rows: Array, wakes: tuple[Array, Array]) -> Array:
        """The model less the measurement: three forces in N, and three angular accelerations."""
        return _over(self._errors, values, rows, *wakes)[0]

    def slopes(self, values: Array, rows: Array, wakes: tuple[Array, Array]) -> Array:
        """Of each error by each value."""
        return _over(self._slopes, values, rows, *wakes)[0].reshape(len(rows), 6, len(values))

    def states(self, values: Array, rows: Array, wakes: tuple[Array, Array]) -> Array:
        """The plant's whole state, then the rotors' accelerations and the wind."""
        return _over(self._states, values, rows, *wakes)[0]


def _wake_lag(model: HighFidelity) -> float:
    """The wakes' time constant in hover."""
    steady, wakes = model.steady(ca.SX.zeros(3), ca.SX(model.body.weight)), ca.SX.sym("wake")
    growth = model.rotor.loads(steady.rotor_speed, 0, 0, wakes).wake_rate
    return float(ca.evalf(ca.substitute(-1 / ca.jacobian(growth, wakes), wakes, steady.internal_state[4])))


def _over(function: ca.Function, values: Array, *tables: Array) -> list[Array]:
    """A function of `values` and of one row of each table, for all their rows, with no copy of the arrays."""
    count = len(tables[0])
    results = [np.empty((count, function.nnz_out(index))) for index in range(function.n_out())]
    buffer, run = function.map("rows", "serial", count, [0], []).buffer()
    arguments = [np.ascontiguousarray(each, dtype=float) for each in (values, *tables)]
    for index, argument in enumerate(arguments):
        buffer.set_arg(index, argument.data)
    for index, result in enumerate(results):
        buffer.set_res(index, result.data)
    run()
    return results
