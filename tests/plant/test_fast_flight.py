"""The rotors' optional terms, each as what it adds to the acceleration of a wingless vehicle in a crossflow."""

import numpy as np
import pytest

import qrbp_gym
from qrbp_gym.fitting.sizing import new_vehicle

QUAD = new_vehicle(mass=1.2, propeller="8x4.5", arm_y=0.2, arm_z=0.15, wings=0)[0]
SPEED, INDUCED, RADIUS, DENSITY = 800.0, 5.0, 0.1016, 1.225


def force_and_turning(vehicle, velocity):
    """With the body's axes along the world's, so the thrust is along x."""
    state = np.array([0, 0, 50, *velocity, 1, 0, 0, 0, 0, 0, 0, *[SPEED] * 4, *[INDUCED] * 4])
    rates = qrbp_gym.Plant(vehicle).dynamics(state, [SPEED] * 4, [0, 0, 0]).full()[:, 0]
    return np.append(vehicle.mass * rates[3:6], rates[10:13])


def added(velocity, table, **keys):
    varied = QUAD.replace(**{table: getattr(QUAD, table).replace(**keys)})
    return force_and_turning(varied, velocity) - force_and_turning(QUAD, velocity)


def test_flapping_tilts_the_thrust_downwind_by_the_advance_ratio():
    thrust = force_and_turning(QUAD, [0, 8, 0])[0]
    expected = [0, -thrust * 0.5 * 8 / (SPEED * RADIUS), 0]
    assert added([0, 8, 0], "propeller", flapping=0.5)[:3] == pytest.approx(expected, abs=1e-9)


def test_coning_cancels_between_rotors_that_turn_opposite_ways():
    assert added([0, 8, 0], "propeller", coning=1.0)[:3] == pytest.approx([0, 0, 0], abs=1e-9)


def test_oblique_descent_acts_only_while_sinking_and_moving_edgewise():
    keys = {"descent_thrust": 0.3, "descent_relief": 0.1}
    assert not added([3, 8, 0], "propeller", **keys).any() and not added([-3, 0, 0], "propeller", **keys).any()
    discs = 4 * DENSITY * np.pi * RADIUS**2 / 2
    expected = [discs * 0.3 * SPEED * RADIUS * 3 * 64 / 68, discs * 0.1 * 3 * 8, 0]
    assert added([-3, 8, 0], "propeller", **keys)[:3] == pytest.approx(expected, rel=1e-4, abs=1e-9)


def test_the_wakes_cost_thrust_and_lift_the_upwind_side():
    thrust = force_and_turning(QUAD, [0, 5, 0])[0]
    assert added([0, 5, 0], "frame", interference=(0.2, 0.9))[0] == pytest.approx(-0.1 * thrust, rel=1e-4)
    shifted = added([0, 5, 0], "frame", upwind_shift=(0.2, 0.9))
    turning = -0.2 * 0.5**0.5 * thrust * QUAD.frame.arm_y / QUAD.inertia[2]
    assert shifted[[0, 5]] == pytest.approx([0, turning], rel=1e-4, abs=1e-9)


def test_a_blown_frame_drags_with_the_slipstream():
    found = added([0, 4, 2], "frame", blown_drag_area=(0.01, 0.03))[:3]
    assert found == pytest.approx(-DENSITY * INDUCED * np.array([0, 0.04, 0.06]))
