"""A whole flight: two minimum-time transitions, joined by a take-off, a banked turn and a landing."""

import contextlib
import math
from collections.abc import Iterator

import casadi as ca
import numpy as np
from scipy.integrate import cumulative_trapezoid

from qrbp_gym.aliases import Array, Progress
from qrbp_gym.errors import PlanningError
from qrbp_gym.planning.minimum_time import fastest_flight
from qrbp_gym.planning.mission import MAX_DURATION, Goal, Mission, Start
from qrbp_gym.planning.path_inversion import invert_path
from qrbp_gym.planning.plan import PLAN_STEP, SERIES, turned_series
from qrbp_gym.planning.problem import planar_series
from qrbp_gym.plant import ground
from qrbp_gym.plant.airframe import GRAVITY
from qrbp_gym.plant.model import Model
from qrbp_gym.plant.trim import trim_point_mass, twisting_acceleration
from qrbp_gym.vehicle.description import Vehicle

Series = dict[str, Array]

_VERTICAL_SPEED = 1.5
# Seconds: to change vertical speed; the least to roll into the turn; to spin up, or settle.
_RAMP, _ROLL_IN, _PAUSE = 1.5, 4.0, 0.5
# The last of the descent is at the touchdown speed: from this far above the resting height to this far
# below it, so that a vehicle that tracks a little high or low still lands, and gently.
_FLARE_ABOVE, _FLARE_BELOW = 0.5, 0.15
_STANDING_THRUST = 0.3
# The eased roll peaks at 5.8 bank / T², and may take a quarter of what the rotors' torque gives.
_ROLLING_EFFORT = 5.8 * 4


def round_trip_series(mission: Mission, vehicle: Vehicle, model: Model, progress: Progress) -> Series:
    trip, cruise = mission.round_trip, mission.goal
    assert trip is not None and cruise is not None
    rest = ground.resting_altitude(model.body)
    lowest = rest + _VERTICAL_SPEED * _RAMP + _FLARE_ABOVE + trip.touchdown_speed * _RAMP
    if cruise.altitude < lowest:
        raise PlanningError(f"a round trip needs room to land: cruise at {math.ceil(lowest)} m or higher")

    def transition(start: Start, goal: Goal, **changes: object) -> Series:
        leg = mission.replace(round_trip=None, start=start, goal=goal, **changes)
        return planar_series(model, fastest_flight(leg, vehicle, model, progress))

    with _blamed("take-off"):
        parts = [_take_off(model, mission.start.x, rest)]
    airborne = Start(
        x=mission.start.x, altitude=parts[0]["position"][-1, 2], forward_speed=0, climb_rate=_VERTICAL_SPEED
    )
    turn = _steepest_turn(model, cruise.forward_speed, trip.bank_angle, trip.leg_time)
    with _blamed("transition to cruise"):
        parts += [transition(airborne, cruise), turn]
    level = Start(altitude=cruise.altitude, forward_speed=cruise.forward_speed, climb_rate=0)
    hover = Goal(altitude=cruise.altitude, forward_speed=0, climb_rate=0)
    with _blamed("transition to hover"):
        parts.append(turned_series(transition(level, hover, obstacles=()), math.pi))
    with _blamed("landing"):
        parts.append(_landing(model, cruise.altitude - rest, trip.touchdown_speed))
    flight = parts[0]
    for part in parts[1:]:
        moved = part | {"position": part["position"] - part["position"][0] + flight["position"][-1]}
        flight = {name: np.concatenate([flight[name], moved[name][1:]]) for name in SERIES}
    if len(flight["thrust"]) * PLAN_STEP > MAX_DURATION:
        raise PlanningError(f"the round trip would take longer than the limit of {MAX_DURATION:g} s")
    near = np.flatnonzero((mission.distances(flight["position"]) < mission.margin_for(vehicle) - 0.02).any(axis=0))
    if len(near):
        raise PlanningError(f"only the outbound transition avoids obstacles, and the rest meets obstacles[{near[0]}]")
    return flight


@contextlib.contextmanager
def _blamed(part: str) -> Iterator[None]:
    try:
        yield
    except PlanningError as error:
        raise PlanningError(f"in its {part}, {error}") from None


def _steepest_turn(model: Model, speed: float, bank: float, leg_time: float) -> Series:
    """Near the stall, the lift that a bank takes may not be there. Then it turns wider."""
    for share in (1, 0.7, 0.5):
        with contextlib.suppress(PlanningError):
            return _turn(model, speed, share * bank, leg_time)
    raise PlanningError(
        f"it cannot turn at {speed:g} m/s, even at half of the bank. The limit that binds is the wings' "
        "lift, which the "
        "rotors' thrust cannot make up: cruise faster"
    )


def _eased(*stages: tuple[float, float]) -> Array:
    """A smooth history from zero, one entry a step. Each stage is its seconds and the value that it reaches."""
    history = [np.zeros(1)]
    for seconds, value in stages:
        share = np.linspace(0, 1, max(round(seconds / PLAN_STEP), 1) + 1)[1:]
        history.append(history[-1][-1] + (value - history[-1][-1]) * share**3 * (10 - 15 * share + 6 * share**2))
    return np.concatenate(history)


def _integral(rates: Array) -> Array:
    return np.asarray(cumulative_trapezoid(rates, dx=PLAN_STEP, axis=0, initial=0))


def _flown(model: Model, velocity: Array, heading: Array) -> Series:
    return invert_path(model, _integral(velocity), velocity, np.gradient(velocity, PLAN_STEP, axis=0), heading)


def _take_off(model: Model, x: float, rest: float) -> Series:
    climb = _eased((_PAUSE, 0), (_RAMP, _VERTICAL_SPEED), (_PAUSE, _VERTICAL_SPEED))
    series = _flown(model, np.outer(climb, [0, 0, 1]), np.zeros(len(climb)))
    series["position"] += [x, 0, rest]
    # It starts upright on its feet with the rotors slow, and takes up the hover's lean as it lifts.
    spun_up, leaning = _eased((_PAUSE, 1), (_RAMP + _PAUSE, 1)), _eased((_PAUSE, 0), (_PAUSE, 1), (_RAMP, 1))
    loading = _STANDING_THRUST + (1 - _STANDING_THRUST) * spun_up
    series["thrust"] *= loading
    series["aerodynamic_force"] *= loading[:, None]
    series["euler_angles"][:, 1] += (1 - leaning) * (math.pi / 2 - series["euler_angles"][:, 1])
    return series


def _turn(model: Model, speed: float, bank: float, leg_time: float) -> Series:
    rate = GRAVITY * math.tan(bank) / speed
    twisting = float(twisting_acceleration(model, ca.DM([speed, 0, 0]), trim_point_mass(model, speed, 0)[1]))
    rolling = max(_ROLL_IN, math.sqrt(_ROLLING_EFFORT * bank / twisting))
    held = max(math.pi / rate - rolling, 0)
    rates = _eased((leg_time, 0), (rolling, rate), (held, rate), (rolling, 0), (leg_time, 0))
    heading = _integral(rates) * math.pi / _integral(rates)[-1]
    return _flown(model, speed * np.column_stack([np.cos(heading), np.sin(heading), 0 * heading]), heading)


def _landing(model: Model, height: float, touchdown_speed: float) -> Series:
    fast, slow = _VERTICAL_SPEED, touchdown_speed
    sinking = (height - _FLARE_ABOVE - _RAMP * (fast + slow / 2)) / fast
    flare = (_FLARE_ABOVE + _FLARE_BELOW) / slow
    stages = (_PAUSE, 0), (_RAMP, fast), (sinking, fast), (_RAMP, slow), (flare, slow), (_PAUSE, 0), (_PAUSE, 0)
    sink = _eased(*stages)
    return _flown(model, np.outer(sink, [0, 0, -1]), np.full(len(sink), math.pi))
