"""The control allocator (the paper's Eq. 7): from a thrust and three moments to four rotor speeds."""

import casadi as ca

from qrbp_gym.aliases import Expr
from qrbp_gym.plant.airframe import LEVEL, SIDE, SPIN
from qrbp_gym.plant.model import Model
from qrbp_gym.plant.rotor_map import RotorMap
from qrbp_gym.plant.symbolic import TINY, clip

_IDLE = 0.08
# The motors are driven this many times the way to their wanted speed, which divides their lag by as much.
OVERDRIVE = 2.0


def _slowest(model: Model, rotor_map: RotorMap, axial: Expr) -> Expr:
    return clip(rotor_map.windmill_ratio * axial, _IDLE * model.max_speed, 0.9 * model.max_speed)


def thrust_range(model: Model, air_velocity: Expr) -> tuple[Expr, Expr]:
    """The least and the most that the four rotors give together."""
    rotor_map, axial = model.rotor_map, ca.fmax(air_velocity[0], 0)
    return 4 * rotor_map.thrust(_slowest(model, rotor_map, axial), axial), 4 * rotor_map.thrust(model.max_speed, axial)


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
        self._slowest = _slowest(model, self._map, self._axial)
        self._overdrive = clip(model.motor_lag / (2 * dt), 1, OVERDRIVE) if rotor_dynamics else 1

    def rotor_speeds(self, thrust: Expr, moment: Expr) -> Expr:
        body, top = self._model.body, self._model.max_speed
        low, high = (self._map.thrust(speed, self._axial) for speed in (self._slowest, top))
        share = self._mapped_share(thrust)
        tilting = (ca.DM(LEVEL) * moment[1] / body.arm_z - ca.DM(SIDE) * moment[2] / body.arm_y) / 4
        twisting = self._twisting(moment[0], ca.fmax(share, low))
        if self._moment_priority:
            # The moments that point the thrust come first, then the thrust, then the weak one about the nose.
            tilting *= ca.fmin(1, (high - low) / (2 * ca.mmax(tilting) + TINY))
            thrusts = tilting + clip(share, low + ca.mmax(tilting), high - ca.mmax(tilting))
            spare_up, spare_down = high - thrusts, thrusts - low
            most = ca.mmin(ca.vertcat(spare_up[[0, 2]], spare_down[[1, 3]]))
            least = ca.mmin(ca.vertcat(spare_down[[0, 2]], spare_up[[1, 3]]))
            thrusts += ca.DM(SPIN) * clip(twisting, -least, most)
        else:
            thrusts = clip(share + tilting + ca.DM(SPIN) * twisting, low, high)
        wanted = self._map.speed_for(thrusts, self._axial)
        return clip(self._speeds + self._overdrive * (wanted - self._speeds), 0, top)

    def wrench(self, command: Expr) -> tuple[Expr, Expr]:
        """The thrust and moments for which `rotor_speeds` gives `command`, short of saturation."""
        thrusts = self._map.thrust(self._speeds + (command - self._speeds) / self._overdrive, self._axial)
        share = ca.sum1(thrusts) / 4
        thrust = 4 * share
        for _ in range(2):
            thrust += 4 * (share - self._mapped_share(thrust))
        unforced = self._twisting(0, share)
        nose = (ca.dot(ca.DM(SPIN), thrusts) / 4 - unforced) / (self._twisting(1, share) - unforced)
        return thrust, ca.vertcat(nose, self._model.body.rotor_moment(thrusts, ca.DM.zeros(4))[1:])

    def _mapped_share(self, thrust: Expr) -> Expr:
        """One rotor's share as the quadratic map must be told it, for the exact model to give `thrust`."""
        if not self._inflow_allocation:
            return thrust / 4
        exact = self._model.steady(self._air_velocity, clip(thrust, 0, 3 * self._model.body.weight)).rotor_speed
        mapped = self._map.thrust(exact, self._axial) - clip(thrust, 0, 3 * self._model.body.weight) / 4
        # Far outside the envelope the exact inverse can stray, and the map alone is the safer guide.
        most = 0.06 * self._model.body.weight
        return thrust / 4 + clip(mapped, -most, most)

    def _twisting(self, moment: Expr, share: Expr) -> Expr:
        """The thrust moved between the two diagonals, for a moment about the nose."""
        model = self._model
        speed = ca.fmax(self._map.speed_for(share, self._axial), self._slowest)
        thrust_slope, torque_slope = (
            self._map.thrust_slope(speed, self._axial),
            self._map.torque_slope(speed, self._axial),
        )
        settled = -moment / 4 * thrust_slope / torque_slope
        if not self._rotor_dynamics:
            return settled
        # Spinning up twists the airframe far more than the blades' drag does, so a small step is enough.
        present = ca.dot(ca.DM(SPIN), self._map.thrust(self._speeds, self._axial)) / 4
        lag_torque = model.motor_lag * torque_slope + TINY
        step = ca.fmin(1, lag_torque / (self._overdrive * model.rotor_inertia + TINY))
        return present + step * (settled - present)
