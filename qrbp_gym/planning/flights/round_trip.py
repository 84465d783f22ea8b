"""A whole flight: two minimum-time transitions, joined by a take-off, a banked turn and a landing."""

import contextlib
import math
from collections.abc import Iterator

import casadi as ca
import numpy as np

from qrbp_gym.aliases import Progress
from qrbp_gym.errors import PlanningError
from qrbp_gym.planning.airspace import check_clear
from qrbp_gym.planning.flights.point_to_point import between, vertical
from qrbp_gym.planning.mission import Goal, Mission, Start, forecast
from qrbp_gym.planning.plan import PLAN_STEP, Series, joined, turned_series
from qrbp_gym.planning.planar.minimum_time import fastest_flight
from qrbp_gym.planning.planar.point_mass import planar_series
from qrbp_gym.planning.segments.steady import trimmed
from qrbp_gym.planning.segments.vertical import VERTICAL_SPEED, Flare, eased, flown, integral, landing, take_off
from qrbp_gym.planning.spatial.problem import HEADING
from qrbp_gym.planning.spatial.setup import steady_boundary
from qrbp_gym.planning.wind import upwind
from qrbp_gym.plant.airframe import GRAVITY
from qrbp_gym.plant.model import Model
from qrbp_gym.plant.parts import ground
from qrbp_gym.plant.steady.trim import trim_point_mass, twisting_acceleration
from qrbp_gym.vehicle.description import Vehicle

# The least seconds to roll into the turn.
_ROLL_IN = 4.0
# The eased roll peaks at 5.8 bank / T², and may take a quarter of what the rotors' torque gives.
_ROLLING_EFFORT = 5.8 * 4


def round_trip_series(mission: Mission, vehicle: Vehicle, model: Model, progress: Progress) -> Series:
    trip, cruise = mission.round_trip, mission.goal
    assert trip is not None and cruise is not None
    rest, flare = ground.resting_altitude(model.body), Flare.of(vehicle, trip.touchdown_speed)
    lowest = rest + flare.least_descent
    if cruise.altitude < lowest:
        raise PlanningError(f"a round trip needs room to land: cruise at {math.ceil(lowest)} m or higher")

    wind, standing = forecast(mission), vertical(mission, vehicle, model)

    def transition(start: Start, goal: Goal, **changes: object) -> Series:
        leg = mission.replace(round_trip=None, planner=None, start=start, goal=goal, **changes)
        if mission.planner != "spatial" and not wind.any():
            return planar_series(model, fastest_flight(leg, vehicle, model, progress))
        check_clear(leg, "goal", goal, vehicle)
        first, last = (steady_boundary(model, each, forecast(leg)) for each in (start, goal))
        last.values[HEADING] = np.nan_to_num(last.values[HEADING])
        return between(leg, vehicle, model, first, last, progress)

    with _in_phase("take-off"):
        parts = [standing.take_off(mission.start.x, 0) if wind.any() else take_off(model, mission.start.x)]
    airborne = Start(
        x=mission.start.x,
        altitude=parts[0]["position"][-1, 2],
        forward_speed=0,
        climb_rate=0 if wind.any() else VERTICAL_SPEED,
    )
    # It turns in the moving air, from crabbing along its track to crabbing back.
    out, back = (trimmed(model, cruise.forward_speed, 0, track, wind)[1][2] for track in (0, math.pi))
    turn = _steepest_turn(model, cruise.forward_speed, trip.bank_angle, trip.leg_time, back - out)
    if wind.any():
        turn = turned_series(turn, out)
        turn["position"] += np.outer(np.arange(len(turn["thrust"])) * PLAN_STEP, wind)
        turn["velocity"] += wind
    with _in_phase("transition to cruise"):
        parts += [transition(airborne, cruise), turn]
    level = Start(altitude=cruise.altitude, forward_speed=cruise.forward_speed, climb_rate=0)
    behind = mission.wind and mission.wind.replace(heading=math.remainder(mission.wind.heading - math.pi, math.tau))
    hover = Goal(altitude=cruise.altitude, forward_speed=0, climb_rate=0)
    with _in_phase("transition to hover"):
        parts.append(turned_series(transition(level, hover, obstacles=(), wind=behind), math.pi))
    with _in_phase("landing"):
        if wind.any():
            parts.append(standing.landing(cruise.altitude - rest, flare, upwind(wind)))
        else:
            parts.append(turned_series(landing(model, cruise.altitude - rest, flare), math.pi))
    flight = joined(*parts)
    near = np.flatnonzero((mission.distances(flight["position"]) < mission.margin_for(vehicle) - 0.02).any(axis=0))
    if len(near):
        raise PlanningError(f"only the outbound transition avoids obstacles, and the rest meets obstacles[{near[0]}]")
    return flight


@contextlib.contextmanager
def _in_phase(part: str) -> Iterator[None]:
    try:
        yield
    except PlanningError as error:
        raise PlanningError(f"in its {part}, {error}") from None


def _steepest_turn(model: Model, speed: float, bank: float, leg_time: float, angle: float) -> Series:
    """Near the stall, the lift that a bank takes may not be there. Then it turns wider."""
    for share in (1, 0.7, 0.5):
        with contextlib.suppress(PlanningError):
            return _turn(model, speed, share * bank, leg_time, angle)
    raise PlanningError(
        f"it cannot turn at {speed:g} m/s, even at half of the bank. The limit that binds is the wings' "
        "lift, which the "
        "rotors' thrust cannot make up: cruise faster"
    )


def _turn(model: Model, speed: float, bank: float, leg_time: float, angle: float) -> Series:
    rate = GRAVITY * math.tan(bank) / speed
    twisting = float(twisting_acceleration(model, ca.DM([speed, 0, 0]), trim_point_mass(model, speed, 0)[1]))
    rolling = max(_ROLL_IN, math.sqrt(_ROLLING_EFFORT * bank / twisting))
    held = max(angle / rate - rolling, 0)
    rates = eased((leg_time, 0), (rolling, rate), (held, rate), (rolling, 0), (leg_time, 0))
    heading = integral(rates) * angle / integral(rates)[-1]
    return flown(model, speed * np.column_stack([np.cos(heading), np.sin(heading), 0 * heading]), heading)
