"""The plant's force and moment at each instant of a track, against what the inertial unit felt."""

from collections.abc import Mapping

import casadi as ca
import numpy as np
from scipy.spatial.transform import Rotation

from qrbp_gym.aliases import Array, Expr
from qrbp_gym.fitting.flight.over_rows import OverRows
from qrbp_gym.fitting.flight.parameters import OF_THE_LOG, OF_THE_SENSOR, model_with
from qrbp_gym.fitting.flight.preparation.resampling import STEP, ResampledLog, between_rows, rate, smoothed
from qrbp_gym.fitting.flight.preparation.timing import followed
from qrbp_gym.plant import rotations
from qrbp_gym.plant.airframe import ATTITUDE, BODY_RATES, NOMINAL, VELOCITY
from qrbp_gym.plant.high_fidelity import HighFidelity
from qrbp_gym.plant.model import INDUCED_VELOCITIES, ROTOR_SPEEDS, runge_kutta_step, with_unit_attitude
from qrbp_gym.vehicle.description import Vehicle

FORCES, MOMENTS, PITOT, KINDS = slice(0, 3), slice(3, 6), 6, 7
"""The errors of a row: three forces in N, three angular accelerations, and an airspeed."""

# What turns a log's rotor signal into speeds. A row holds the speeds at these values, and their slopes by each.
_SHAPING = ("lag", "motor.time_constant", "throttle_bow", "throttle_idle")
# A row: the rigid body's state, the wind, what was measured, the rate of the specific force, and the airspeed that
# the wakes have settled to; then the values of `_SHAPING`, and with their slopes the rotors' speeds, their rates, and
# the speeds that the wakes have settled to.
_SPANS = np.cumsum([0, 13, 3, KINDS, 3, 3, 4, 20, 20, 20]).tolist()
_WAKE_STEPS = 30
_OPTIONAL = (("wind", 3), ("airspeed", 1))
# A pitot reads true above this many m/s, while the cosine of its angle to the flow is above the second.
_PITOT_SPEED, _PITOT_COSINE = 8.0, 0.9


class Equations:
    """`values` are those of `names`: the vehicle's `keys`, then `OF_THE_SENSOR` and `OF_THE_LOG`."""

    def __init__(self, vehicle: Vehicle, keys: list[str]) -> None:
        self.vehicle, self.names = vehicle, [*keys, *OF_THE_SENSOR, *OF_THE_LOG]
        values, row = ca.SX.sym("values", len(self.names)), ca.SX.sym("row", _SPANS[-1])
        wakes, slope = ca.SX.sym("wakes", 4), ca.SX.sym("slope", 4)
        named = self.named(ca.vertsplit(values))
        model = model_with(vehicle, {key: named[key] for key in keys})
        rigid, wind, measured, jerk, earlier_flow, about, *speed_terms = ca.vertsplit(row, _SPANS)
        felt, turning, rates = measured[FORCES], measured[MOMENTS], rigid[BODY_RATES]
        shaping = ca.vertcat(1, ca.vertcat(*(named[name] for name in _SHAPING)) - about)
        speeds, spin_up, earlier_speeds = (
            named["motor.max_speed"] * ca.reshape(terms, 4, 5) @ shaping for terms in speed_terms
        )
        sensor, bias, tilt, steady = (
            ca.vertcat(*(named[f"{name}_{axis}"] for axis in "xyz")) for name in ("sensor", "bias", "tilt", "wind")
        )
        to_body, wind = rotations.matrix(rigid[ATTITUDE]).T, wind + steady
        flow, earlier_flow = (
            each + ca.cross(each, tilt) for each in (to_body @ (rigid[VELOCITY] - wind), earlier_flow - to_body @ wind)
        )
        self.wake_lag = _wake_lag(model_with(vehicle, {}))

        # The wakes follow a little behind the rotors. One Newton step from their settled values carries their
        # derivatives.
        before = model.loads(ca.vertcat(rigid, earlier_speeds, wakes), earlier_speeds, earlier_flow, NOMINAL)
        growth = before.internal_rates[4:]
        state = ca.vertcat(rigid, speeds, wakes - growth / slope)
        loads = model.loads(state, model.command_for(speeds, spin_up), flow, NOMINAL)
        force = loads.aerodynamic_force + ca.vertcat((1 + named["bias_thrust"]) * loads.thrust, 0, 0)
        acceleration = model.body.motion(state, ca.DM.zeros(3), loads.moment, loads.spin_momentum, NOMINAL)[BODY_RATES]
        swung = ca.cross(turning, sensor) + ca.cross(rates, ca.cross(rates, sensor))
        # The model's moment is less sure than the gyro, and a larger inertia must not be able to hide its error. About
        # the nose nothing else fixes the moment's size, so there a smaller one must not.
        sureness = ca.vertcat(1, model.body.inertia[1:] / ca.DM(vehicle.inertia[1:]))
        felt = felt - ca.vertcat(0, named["sensor_yaw"] * felt[0], 0)
        errors = ca.vertcat(
            force + vehicle.mass * (swung + bias - felt - named["force_lag"] * jerk),
            sureness * (acceleration - turning),
            (measured[PITOT] > 0) * (named["pitot_scale"] * flow[0] - measured[PITOT]),
        )
        inputs = [values, row, wakes, slope]
        self._growth = OverRows(inputs[:3], lambda: ca.vertcat(growth, ca.jtimes(growth, wakes, ca.DM.ones(4))))
        self._errors = OverRows(inputs, lambda: errors)
        self._slopes = OverRows(inputs, lambda: ca.jacobian(errors, values).T)
        self._states = OverRows(inputs, lambda: ca.vertcat(state, spin_up, wind))
        self._sureness = ca.Function("sureness", [values], [ca.vertcat(1, 1, 1, sureness, 1)])
        begun, further = ca.SX.sym("state", INDUCED_VELOCITIES.stop), ca.SX.sym("further", 7)
        self.advance = OverRows([values, begun, further], lambda: _advanced(model, begun, further))
        """A step of flight from a state, under the rest of what `states` gives."""

    def sureness(self, values: Array) -> Array:
        """The factor that each error holds."""
        return np.asarray(self._sureness(values).full()[:, 0])

    def named(self, values: Expr) -> dict[str, Expr]:
        motor = self.vehicle.motor
        held = {"motor.max_speed": motor.max_speed, "motor.time_constant": motor.time_constant}
        return held | dict(zip(self.names, values, strict=True))

    def settle(self, values: Array, rows: Array, wakes: Array | None = None) -> tuple[Array, Array]:
        """The settled wakes and their slopes, by Newton's method within a bracket that descent cannot escape."""
        wakes = np.full((len(rows), 4), 5.0) if wakes is None else wakes.copy()
        slopes, low, high = np.zeros_like(wakes), np.full_like(wakes, -30), np.full_like(wakes, 150)
        open_ = np.arange(len(rows))
        for _ in range(_WAKE_STEPS):
            growth, slope = np.hsplit(self._growth(values, rows[open_], wakes[open_]), 2)
            slopes[open_] = slope = np.minimum(slope, -1.0)
            now = wakes[open_]
            low[open_], high[open_] = np.where(growth > 0, now, low[open_]), np.where(growth > 0, high[open_], now)
            tried, moving = now - growth / slope, (np.abs(growth / slope) > 3e-3).any(axis=1)
            tried = np.where((low[open_] <= tried) & (tried <= high[open_]), tried, (low[open_] + high[open_]) / 2)
            open_ = open_[moving]
            if not len(open_):
                break
            wakes[open_] = tried[moving]
        return wakes, slopes

    def errors(self, values: Array, rows: Array, wakes: tuple[Array, Array]) -> Array:
        """The model less the measurement."""
        return np.asarray(np.nan_to_num(self._errors(values, rows, *wakes), nan=1e6))

    def slopes(self, values: Array, rows: Array, wakes: tuple[Array, Array]) -> Array:
        """Of each error by each value."""
        return np.asarray(np.nan_to_num(self._slopes(values, rows, *wakes), copy=False)).reshape(
            len(rows), KINDS, len(values)
        )

    def states(self, values: Array, rows: Array, wakes: tuple[Array, Array]) -> Array:
        """The plant's whole state, then the rotors' accelerations and the wind."""
        return self._states(values, rows, *wakes)


class Samples:
    """The instants `picks` of a track. Smoothed alike, both sides of an equation lose their noise and still agree."""

    def __init__(self, equations: Equations, track: ResampledLog, picks: Array, *, smooth: bool) -> None:
        self._equations, self.track, self.picks = equations, track, picks
        calmed = {name: smoothed(values, track.bandwidth) for name, values in track.series.items()}
        series = calmed if smooth else track.series
        attitude = series["attitude"] / np.linalg.norm(series["attitude"], axis=1, keepdims=True)
        motion = Rotation.from_quat(attitude, scalar_first=True).inv().apply(series["velocity"])
        wind, airspeed = (series.get(name, np.zeros((len(attitude), width))) for name, width in _OPTIONAL)
        ahead = motion[:, :1] > _PITOT_COSINE * np.hypot(motion[:, :1], motion[:, 2:])
        columns = (
            *(series["position"], series["velocity"], attitude, series["body_rates"], wind, series["specific_force"]),
            *(rate(calmed["body_rates"]), airspeed * (ahead & (airspeed > _PITOT_SPEED))),
            rate(calmed["specific_force"]),
        )
        self._fixed = np.hstack(
            [*(each[picks] for each in columns), between_rows(motion, picks - equations.wake_lag / STEP)]
        )
        self._share = series[track.rotor_signal] / equations.vehicle.motor.max_speed
        if track.rotor_signal == "throttle":
            self._share = np.clip(series["throttle"], 0, 1)
        self._followed: tuple[float, Array] | None = None

    @property
    def measured(self) -> Array:
        scales = np.repeat([self._equations.vehicle.mass, 1], [3, KINDS - 3])
        return np.asarray(self._fixed[:, _SPANS[2] : _SPANS[3]] * scales)

    def rows(self, values: Array, gusts: Array | float = 0.0) -> Array:
        named = self._equations.named(values)
        rows = np.empty((len(self.picks), _SPANS[-1]))
        rows[:, : _SPANS[5]], rows[:, _SPANS[5] : _SPANS[6]] = self._fixed, [named[name] for name in _SHAPING]
        rows[:, _SPANS[1] : _SPANS[2]] += gusts
        now = self.picks + named["lag"] / STEP
        before, at, after = (self._speed_terms(named, now + ahead) for ahead in (-1, 0, 1))
        earlier = self._speed_terms(named, now - self._equations.wake_lag / STEP)
        rows[:, _SPANS[6] :] = np.hstack([at, (after - before) / (2 * STEP), earlier])
        return rows

    def _speed_terms(self, named: Mapping[str, float], places: Array) -> Array:
        """As shares of the top speed."""
        parts = between_rows(self._parts(named["motor.time_constant"]), places)
        if self.track.rotor_signal == "rotor_speeds":
            return np.hstack([parts, np.zeros((len(places), 12))])
        plain, bow, idle = np.split(parts, 3, axis=1)
        return np.hstack([plain + named["throttle_bow"] * bow + named["throttle_idle"] * idle, bow[:, :4], idle[:, :4]])

    def _parts(self, lag: float) -> Array:
        """Speeds with their slopes by time; of commands, by the motors' lag too, for each term of the curve."""
        share = self._share
        if self._followed is None or self._followed[0] != lag:
            if self.track.rotor_signal == "rotor_speeds":
                parts = [share, rate(share)]
            else:
                parts, usual = [], np.median(share[self.track.usable].mean(axis=1))
                for term in (share, share * (usual - share), 1 - share / max(usual, 0.1)):
                    speeds = followed(term, lag)
                    parts += [speeds, rate(speeds), -followed(rate(speeds), lag)]
            self._followed = lag, np.hstack(parts)
        return self._followed[1]


def _advanced(model: HighFidelity, state: Expr, further: Expr) -> Expr:
    def rates(probe: Expr) -> Expr:
        command = model.command_for(probe[ROTOR_SPEEDS], further[:4])
        return model.derivative(probe, command, further[4:], contact=ca.DM.zeros(6))[0]

    return with_unit_attitude(runge_kutta_step(rates, state, STEP))


def _wake_lag(model: HighFidelity) -> float:
    """The wakes' time constant in hover."""
    steady, wakes = model.steady(ca.SX.zeros(3), ca.SX(model.body.weight)), ca.SX.sym("wake")
    growth = model.rotor.loads(steady.rotor_speed, 0, 0, wakes).wake_rate
    return float(ca.evalf(ca.substitute(-1 / ca.jacobian(growth, wakes), wakes, steady.internal_state[4])))
