"""The control allocator (the paper's Eq. 7): from a thrust and three moments to four rotor speeds."""

import casadi as ca

from qrbp_gym.aliases import Expr
from qrbp_gym.plant.airframe import DIAGONAL, LEVEL, SIDE
from qrbp_gym.plant.model import Model
from qrbp_gym.plant.parts.motor import Drive
from qrbp_gym.plant.symbolic import TINY, clip

# The motors are driven this many times the way to their wanted speed, which divides their lag by as much.
OVERDRIVE = 2.0
# A command may ask for this many times a motor's spare torque: it arrives late, when the rotor has moved on.
_HEADROOM = 2.0


def thrust_range(model: Model, air_velocity: Expr) -> tuple[Expr, Expr]:
    """The least and the most that the four rotors give together."""
    rotor_map, axial, rotors = model.rotor_map, ca.fmax(air_velocity[0], 0), 4 * model.body.forward_share
    return rotors * rotor_map.thrust(model.slowest(rotor_map, axial), axial), rotors * rotor_map.thrust(
        model.top_speed, axial
    )


class Allocator:
    """The allocation at one instant, for a body airspeed and the rotors' measured speeds.

    The three switches are those of the cascade's `Departures`.
    """

    def __init__(
        self,
        model: Model,
        air_velocity: Expr,
        speeds: Expr,
        dt: Expr,
        *,
        inflow_allocation: bool = True,
        rotor_dynamics: bool = True,
        moment_priority: bool = True,
    ) -> None:
        self._model, self._air_velocity, self._speeds = model, air_velocity, speeds
        self._inflow_allocation, self._rotor_dynamics = inflow_allocation, rotor_dynamics
        self._moment_priority = moment_priority
        self._map = model.rotor_map if inflow_allocation else model.rotor_map.at_rest()
        # The map knows nothing of flying tail first, so that is left to the exact model.
        self._axial = ca.fmax(air_velocity[0], 0)
        self._slowest = model.slowest(self._map, self._axial)
        self._overdrive = clip(model.motor_lag / (2 * dt), 1, OVERDRIVE) if rotor_dynamics else 1

    def rotor_speeds(self, thrust: Expr, moment: Expr) -> Expr:
        model, body = self._model, self._model.body
        low, high = (self._map.thrust(speed, self._axial) for speed in (self._slowest, model.top_speed))
        share = self._mapped_share(thrust)
        moment = moment - body.off_centre(clip(thrust, 4 * low, 4 * high))
        tilting = body.tilting(moment)
        twisting = self._twisting(moment[0], ca.fmax(share, low))
        if self._moment_priority:
            thrusts = _by_priority(tilting, share, twisting, low, high)
        else:
            thrusts = clip(share + tilting + ca.DM(DIAGONAL) * twisting, low, high)
        change = self._overdrive * (self._map.speed_for(thrusts, self._axial) - self._speeds)
        if model.drive is not None and self._moment_priority:
            change = self._within_torque(model.drive, change)
        return clip(self._speeds + change, 0, model.max_speed)

    def wrench(self, command: Expr) -> tuple[Expr, Expr]:
        """The thrust and moments for which `rotor_speeds` gives `command`, short of saturation."""
        body = self._model.body
        thrusts = self._map.thrust(self._speeds + (command - self._speeds) / self._overdrive, self._axial)
        share = ca.sum1(thrusts) / 4
        thrust = 4 * share * body.forward_share
        for _ in range(2):
            thrust += 4 * body.forward_share * (share - self._mapped_share(thrust))
        unforced = self._twisting(0, share)
        nose = (ca.dot(ca.DM(DIAGONAL), thrusts) / 4 - unforced) / (self._twisting(1, share) - unforced)
        tilts = body.lever_arms[1:] * ca.vertcat(ca.dot(ca.DM(LEVEL), thrusts), ca.dot(ca.DM(SIDE), thrusts))
        return thrust, ca.vertcat(nose, tilts) + body.off_centre(thrust)

    def _within_torque(self, drive: Drive, change: Expr) -> Expr:
        """Each motor clipped by itself would bend the moment, so their limits are shared out in the same order."""
        model, load = self._model, self._map.torque(self._speeds, self._axial)
        least, most = drive.torque_range(self._speeds)
        spare = ca.fmin(least - load, 0), ca.fmax(most - load, 0)
        low, high = (model.command_for(0, _HEADROOM * torque / model.rotor_inertia) for torque in spare)
        common, twisting = ca.sum1(change) / 4, ca.dot(ca.DM(DIAGONAL), change) / 4
        return _by_priority(change - common - ca.DM(DIAGONAL) * twisting, common, twisting, low, high)

    def _mapped_share(self, thrust: Expr) -> Expr:
        """One rotor's share as the quadratic map must be told it, for the exact model to give `thrust`."""
        body = self._model.body
        if not self._inflow_allocation:
            return thrust / (4 * body.forward_share)
        exact = self._model.steady(self._air_velocity, clip(thrust, 0, 3 * body.weight)).rotor_speed
        mapped = self._map.thrust(exact, self._axial) - clip(thrust, 0, 3 * body.weight) / (4 * body.forward_share)
        # Far outside the envelope the exact inverse can stray, and the map alone is the safer guide.
        most = 0.06 * body.weight
        return thrust / (4 * body.forward_share) + clip(mapped, -most, most)

    def _twisting(self, moment: Expr, share: Expr) -> Expr:
        """The thrust moved between the two diagonals, for a moment about the nose."""
        model = self._model
        speed = ca.fmax(self._map.speed_for(share, self._axial), self._slowest)
        thrust_slope = self._map.thrust_slope(speed, self._axial)
        twist_slope = model.body.twist(thrust_slope, self._map.torque_slope(speed, self._axial))
        settled = moment / 4 * thrust_slope / twist_slope
        if not self._rotor_dynamics:
            return settled
        # Spinning up twists the airframe far more than the blades' drag does, so a small step is enough.
        present = ca.dot(ca.DM(DIAGONAL), self._map.thrust(self._speeds, self._axial)) / 4
        lag_torque = -model.body.spin_sign * model.motor_lag * twist_slope + TINY
        lag_torque = lag_torque if model.body.cant is None else ca.fabs(lag_torque)
        step = ca.fmin(1, lag_torque / (self._overdrive * model.rotor_inertia + TINY))
        return present + step * (settled - present)


def _by_priority(tilting: Expr, common: Expr, twisting: Expr, low: Expr, high: Expr) -> Expr:
    """Four values within their bounds. What points the thrust comes first, then the thrust, then the weak twist."""
    low, high = (bound + ca.SX.zeros(4) for bound in (low, high))
    # Opposite rotors tilt by equal and opposite amounts.
    tilting = tilting / ca.fmax(ca.mmax(2 * tilting / (high - low[[2, 3, 0, 1]] + TINY)), 1)
    values = tilting + clip(common, ca.mmax(low - tilting), ca.mmin(high - tilting))
    spare_up, spare_down = high - values, values - low
    most = ca.mmin(ca.vertcat(spare_up[[0, 2]], spare_down[[1, 3]]))
    least = ca.mmin(ca.vertcat(spare_down[[0, 2]], spare_up[[1, 3]]))
    return values + ca.DM(DIAGONAL) * clip(twisting, -least, most)
