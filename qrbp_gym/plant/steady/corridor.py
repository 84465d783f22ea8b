"""Every pitch and thrust that holds a level speed, and which of them the rotors can give."""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from qrbp_gym.aliases import Array, Expr
from qrbp_gym.plant import rotations
from qrbp_gym.plant.airframe import LEVEL
from qrbp_gym.plant.model import Model
from qrbp_gym.plant.steady.trim import steady_flight
from qrbp_gym.plant.symbolic import over_rows

_PITCHES = np.radians(np.arange(-20, 121, 1.0))


@dataclass(frozen=True, eq=False)
class Trims:
    """One entry a trim, by rising speed. In a stall one speed has several."""

    speed: Array
    pitch: Array
    thrust: Array
    shaft_power: Array
    electrical_power: Array
    """NaN where the motors are not known."""
    effort: Array
    """The hardest-working rotor's share of its limit, with the pitching moment balanced. Past 1 it cannot be flown."""


def level_trims(model: Model, speeds: Array) -> Trims:
    weight = model.body.weight

    def flight(speed: Expr, pitch: Expr, thrust: Expr) -> tuple[Expr, Expr]:
        rotation = rotations.matrix(rotations.from_euler(0, pitch, 0))
        acceleration, steady = steady_flight(model, ca.vertcat(speed, 0, 0), rotation, thrust)
        return model.body.mass * rotation.T @ acceleration, steady

    def across(speed: Expr, pitch: Expr) -> Expr:
        thrust = weight
        for _ in range(5):  # thrust hardly changes the drag, so this settles quickly
            excess = flight(speed, pitch, thrust)[0]
            thrust = ca.fmax(thrust - excess[0], 1e-3 * weight)
        return ca.vertcat(excess[2], thrust, excess[0])

    grid = [axis.ravel() for axis in np.meshgrid(speeds, _PITCHES, indexing="ij")]
    normal, thrusts, along = over_rows(across, *grid).T.reshape(3, len(speeds), -1)
    rows, columns = np.nonzero((normal[:, :-1] * normal[:, 1:] <= 0) & (np.abs(along[:, :-1]) < 0.02 * weight))
    share = normal[rows, columns] / (normal[rows, columns] - normal[rows, columns + 1])
    pitch = _PITCHES[columns] + share * np.diff(_PITCHES)[0]
    thrust = thrusts[rows, columns] + share * np.diff(thrusts)[rows, columns]

    def cost(speed: Expr, pitch: Expr, thrust: Expr) -> Expr:
        body, steady = model.body, flight(speed, pitch, thrust)[1]
        lopsided = steady.moment[1] + ca.cross(body.place(0, 0, 0), ca.vertcat(thrust, 0, 0))[1]
        pairs = [flight(speed, pitch, thrust - level * lopsided / body.lever_arms[1])[1] for level in LEVEL[1:3]]
        turning, torque = (
            ca.vertcat(*(getattr(pair, name) for pair in pairs)) for name in ("rotor_speed", "rotor_torque")
        )
        drawn = np.nan if model.drive is None else 2 * ca.sum1(model.drive.power(torque, turning))
        # A rotor that must brake harder than a windmill is past its limit too.
        braking = ca.mmax(-torque / model.rotor_map.torque(turning, 0)) > 0.5
        return ca.vertcat(
            2 * ca.dot(ca.fmax(torque, 0), turning),
            drawn,
            ca.fmax(ca.mmax(model.effort(turning, torque)), 1.01 * braking),
        )

    costs = over_rows(cost, speeds[rows], pitch, thrust) if len(rows) else np.empty((0, 3))
    return Trims(speeds[rows], pitch, thrust, *costs.T)
