"""The `"body"` observation: what a policy needs, with nothing by which to tell where or when it is."""

from collections.abc import Sequence

import casadi as ca
import numpy as np
from gymnasium.spaces import Box

from qrbp_gym.aliases import Expr
from qrbp_gym.onboard.observation import LOOK_AHEAD_TIMES, NEAREST_OBSTACLES, Observation, slices_of
from qrbp_gym.plant import rotations
from qrbp_gym.plant.airframe import GRAVITY
from qrbp_gym.plant.symbolic import TINY, clip

PAST_ACTIONS = 4
BODY_SLICES = slices_of(
    {
        "up": 3,
        "velocity": 3,
        "body_rates": 3,
        "specific_force": 3,
        "rotor_speeds": 4,
        "position_error": 3,
        "velocity_error": 3,
        "reference_acceleration": 3,
        "reference_attitude": 6,
        "reference_thrust": 1,
        "feedforward": 3,
        "look_ahead": 3 * len(LOOK_AHEAD_TIMES),
        "obstacles": 3 * NEAREST_OBSTACLES,
        "actions": 4 * PAST_ACTIONS,
    }
)
_LARGEST = 10.0
# m and m/s at which an error levels off; rad/s for a rate of 1; and m at which an obstacle's nearness is a half.
_LARGE_ERROR, _RATE, _NEAR = 4.0, 2.0, 4.0


def body_observation(obs: Observation, surfaces: Sequence[Expr], actions: Expr, weight: Expr, cruise: Expr) -> Expr:
    """`surfaces` are the ways to the nearest obstacles, in the world."""
    nearness = [rotations.matrix(obs.attitude).T @ _nearness(way) for way in surfaces]
    return ca.vertcat(
        flight_in_body(obs, weight, cruise), *nearness, ca.SX.zeros(3 * (NEAREST_OBSTACLES - len(nearness))), actions
    )


def flight_in_body(obs: Observation, weight: Expr, cruise: Expr) -> Expr:
    """The parts before the obstacles."""
    to_body, turn = rotations.matrix(obs.attitude).T, rotations.conjugate(obs.attitude)
    planned_velocity = obs.velocity + obs.velocity_error
    bends = [
        (ahead - obs.position_error - lead * planned_velocity) * (2 / lead**2 / GRAVITY)
        for lead, ahead in zip(LOOK_AHEAD_TIMES, ca.vertsplit(obs.look_ahead, 3), strict=True)
    ]
    parts = {
        "up": to_body[:, 2],
        "velocity": clip(to_body @ obs.velocity / cruise, -_LARGEST, _LARGEST),
        "body_rates": clip(obs.body_rates / _RATE, -_LARGEST, _LARGEST),
        "specific_force": clip(obs.specific_force / GRAVITY, -_LARGEST, _LARGEST),
        "rotor_speeds": obs.rotor_speeds,
        "position_error": to_body @ _levelled(obs.position_error),
        "velocity_error": to_body @ _levelled(obs.velocity_error),
        "reference_acceleration": to_body @ obs.reference_acceleration / GRAVITY,
        "reference_attitude": ca.vec(rotations.matrix(rotations.product(turn, obs.reference_attitude))[:, :2]),
        "reference_thrust": obs.reference_thrust / weight,
        "feedforward": to_body @ obs.feedforward / weight,
        "look_ahead": ca.vertcat(*(to_body @ bend for bend in bends)),
    }
    return ca.vertcat(*(parts[name] for name in BODY_SLICES if name in parts))


def body_space() -> Box:
    return Box(-_LARGEST, _LARGEST, (BODY_SLICES["actions"].stop,), dtype=np.float32)


def _levelled(error: Expr) -> Expr:
    return error / ca.sqrt(1 + ca.sumsqr(error) / _LARGE_ERROR**2)


def _nearness(way: Expr) -> Expr:
    distance = ca.sqrt(ca.sumsqr(way) + TINY)
    return way / distance / (1 + distance / _NEAR)
