import math
import warnings

import casadi as ca
import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

import qrbp_gym
from qrbp_gym.plant import paper, rotations
from qrbp_gym.plant.airframe import GRAVITY
from qrbp_gym.plant.catalogue import build_model
from qrbp_gym.plant.symbolic import over_rows

VEHICLE = qrbp_gym.load_vehicle()
MODEL = build_model(VEHICLE, "high-fidelity")
TOP_SPEED = VEHICLE.motor.max_speed
both_plants = pytest.mark.parametrize("name", ["high-fidelity", "paper"])
angles = st.floats(-3, 3)


def tumbling_state(plant, random, altitude=500.0):
    state = np.zeros(plant.state_size)
    state[2], state[3:6], state[10:13] = altitude, random.normal(0, 8, 3), random.normal(0, 2, 3)
    state[6:10] = Rotation.random(random_state=random).as_quat(scalar_first=True)
    return state


def settled(speed, axial=0.0, edgewise=0.0):
    loads, induced = MODEL.rotor.settled(ca.SX(speed), axial, edgewise**2)
    return [float(ca.evalf(each)) for each in (loads.thrust, loads.torque, induced)]


@both_plants
@pytest.mark.parametrize("dt", [0.01, 0.03])
def test_the_compiled_step_is_casadis(name, dt):
    vehicle = qrbp_gym.load_vehicle()
    sliding = vehicle.replace(frame=vehicle.frame.replace(static_friction=False))  # CasADi's step has no memory
    env = gym.make("QRBP/Hover-v2", plant=name, vehicle=sliding, dt=dt, integrator="rk4").unwrapped
    step, random = env.plant.step, np.random.default_rng(0)
    for altitude in [500.0] * 20 + [0.5] * 10:
        env.reset(seed=0)
        state, action = tumbling_state(env.plant, random, altitude), random.uniform(-1, 1, 4)
        state[13:] = np.concatenate([random.uniform(0, TOP_SPEED, 4), random.uniform(0, 8, 4)])[: len(state) - 13]
        env.state = state
        env.step(action)
        expected = step(state, (action + 1) / 2 * TOP_SPEED, 0).full().ravel()
        np.testing.assert_allclose(env.state, expected, rtol=0, atol=1e-9)


@both_plants
@pytest.mark.parametrize("scenario", ["hover", "cruise"])
def test_a_second_of_flight_agrees_with_scipy_to_a_millimetre(name, scenario):
    env = gym.make("QRBP/Hover-v2", scenario=scenario, plant=name, stop_on_failure=False).unwrapped
    observation, _ = env.reset(seed=0)
    level = observation[env.observation_slices["rotor_speeds"]]
    state, dynamics = env.state, env.plant.dynamics
    for action in np.clip(level + np.random.default_rng(1).uniform(-0.2, 0.2, (10, 4)), -1, 1):
        command = (action + 1) / 2 * TOP_SPEED
        flown = solve_ivp(
            lambda t, x, u=command: dynamics(x, u, 0).full().ravel(), (0, 0.1), state, "DOP853", rtol=1e-10, atol=1e-10
        )
        state = flown.y[:, -1]
        for _ in range(10):
            env.step(action)
    assert np.linalg.norm(env.state[:3] - state[:3]) < 1e-3


@both_plants
def test_energy_never_grows_with_the_rotors_stopped(name):
    env, random = gym.make("QRBP/Hover-v2", plant=name, stop_on_failure=False).unwrapped, np.random.default_rng(2)
    for _ in range(30):
        env.reset(seed=0)
        env.state, states = tumbling_state(env.plant, random), []
        for _ in range(200):
            states.append(env.state)
            env.step(-np.ones(4))
        states = np.array(states)
        kinetic = VEHICLE.mass * np.sum(states[:, 3:6] ** 2, axis=1) + states[:, 10:13] ** 2 @ VEHICLE.inertia
        assert np.diff(kinetic / 2 + VEHICLE.mass * GRAVITY * states[:, 2]).max() < 1e-6


def test_without_air_it_falls_on_a_parabola_and_keeps_its_angular_momentum():
    wings = VEHICLE.wings.replace(area=0.001)
    bare = VEHICLE.replace(air_density=0.1, wings=wings, frame=VEHICLE.frame.replace(drag_area=(0, 0, 0)))
    plant = qrbp_gym.Plant(bare, "paper")
    start = tumbling_state(plant, np.random.default_rng(3))
    end = plant.step.mapaccum(100)(start, 0, 0).full()[:, -1]
    np.testing.assert_allclose(end[:3], start[:3] + start[3:6] - [0, 0, GRAVITY / 2], atol=5e-3)
    before, after = (
        Rotation.from_quat(x[6:10], scalar_first=True).apply(x[10:13] * bare.inertia) for x in (start, end)
    )
    np.testing.assert_allclose(after, before, atol=1e-6)


@both_plants
@pytest.mark.parametrize(("rotor", "signs"), [(0, (-1, 1, -1)), (1, (1, 1, 1)), (2, (-1, -1, 1)), (3, (1, -1, -1))])
def test_each_rotor_turns_the_body_as_the_diagram_shows(name, rotor, signs):
    plant = qrbp_gym.Plant(VEHICLE, name)
    state, command = plant.trim()
    command[rotor] += 20
    assert tuple(np.sign(plant.step.mapaccum(15)(state, command, 0).full()[10:13, -1])) == signs


@both_plants
@pytest.mark.parametrize("factor", [0.8, 1.2])
def test_trim_follows_the_mass_and_hover_holds(name, factor):
    vehicle = VEHICLE.replace(mass=factor * VEHICLE.mass)
    plant = qrbp_gym.Plant(vehicle, name)
    state, command = plant.trim()
    assert command.mean() / qrbp_gym.Plant(VEHICLE, name).trim()[1].mean() == pytest.approx(math.sqrt(factor), rel=0.01)
    assert np.abs(plant.step.mapaccum(100)(state, command, 0).full()[:, -1] - state).max() < 1e-5
    assert qrbp_gym.evaluate("feedforward", "hover", vehicle=vehicle, plant=name).max_position_error[0] < 0.05


@both_plants
def test_derivatives_are_finite_at_rest_and_casadi_does_not_warn(name):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        plant = qrbp_gym.Plant(VEHICLE, name)
        state = np.zeros(plant.state_size)
        state[[2, 6]] = 10, 1
        assert all(np.isfinite(matrix).all() for matrix in plant.linearize(state, np.zeros(4)))


def test_the_linearisation_predicts_a_small_disturbance():
    plant = qrbp_gym.Plant(VEHICLE)
    state, command = plant.trim(forward_speed=12.86)
    a, b = plant.linearize(state, command, discrete=True)
    nudge = np.random.default_rng(4).normal(0, 1e-5, 25)
    change = (plant.step(state + nudge[:21], command + nudge[21:], 0) - plant.step(state, command, 0)).full().ravel()
    np.testing.assert_allclose(change, a @ nudge[:21] + b @ nudge[21:], atol=1e-8)


def test_wind_is_the_same_as_moving_through_still_air():
    plant = qrbp_gym.Plant(VEHICLE)
    state, command = plant.trim(forward_speed=12.86)
    state[3] = 0
    assert np.abs(plant.dynamics(state, command, [-12.86, 0, 0]).full()).max() < 1e-6


def test_a_hovering_rotor_obeys_momentum_theory():
    thrust, torque, induced = settled(TOP_SPEED)
    assert induced == pytest.approx(math.sqrt(thrust / (2 * 1.225 * math.pi * 0.2667**2)), rel=1e-4)
    assert 4 * thrust / (VEHICLE.mass * GRAVITY) == pytest.approx(2.5, rel=0.05)
    assert 0.5 < thrust * induced / (torque * TOP_SPEED) < 0.85


def test_thrust_falls_with_inflow_until_the_rotor_windmills_and_rises_edgewise():
    assert settled(280, 12.86)[0] < 0.5 * settled(280)[0] < 0.5 * settled(280, edgewise=10)[0]
    assert settled(150, 20)[0] < 0


def test_the_ground_adds_thrust_and_carries_a_standing_vehicle():
    plant = qrbp_gym.Plant(VEHICLE)
    hovering = [plant.trim(altitude=altitude)[1].mean() for altitude in (0.5, 1, 100)]
    assert hovering[0] < hovering[1] - 0.1 < hovering[2] - 0.1
    state = np.zeros(21)
    state[2], state[6:10] = 0.5, rotations.from_euler(0, 1.5, 0).full().ravel()
    rest = plant.step.mapaccum(300)(state, 0, 0).full()[:, -1]
    assert rest[2] == pytest.approx(VEHICLE.frame.tail_length, abs=0.01)
    assert np.abs(rest[[3, 4, 5, 10, 11, 12]]).max() < 1e-4


def test_the_wing_is_smooth_all_round_and_stalls_near_17_degrees():
    angle = np.radians(np.arange(-180, 180.01, 0.1))
    table = over_rows(lambda a: ca.vertcat(*MODEL.wings.polar.coefficients(ca.sin(a), ca.cos(a))), angle)
    np.testing.assert_allclose(table[0], table[-1], atol=1e-12)
    assert np.abs(np.diff(table, 2, axis=0)).max() < 5e-4
    assert table[:, 1].min() > 0
    assert np.degrees(angle[table[:, 0].argmax()]) == pytest.approx(17, abs=1)


def test_the_papers_fit_has_its_published_values():
    fit, at = VEHICLE.paper_fit, np.radians([0, 10, 45]).tolist()
    assert [float(paper.paper_lift(fit.lift, a)) for a in at] == pytest.approx([0.44, 1.3238, 1.0622], abs=1e-4)
    assert [paper.paper_drag(fit.drag, math.sin(a) ** 2) for a in at] == pytest.approx([0.02, 0.0833, 1.07], abs=1e-4)


@given(st.floats(-1.4, 1.4), angles, angles)
def test_euler_angles_match_scipy_and_invert(roll, pitch, heading):
    rotation = rotations.matrix(rotations.from_euler(roll, pitch, heading))
    np.testing.assert_allclose(rotation, Rotation.from_euler("ZXY", [heading, roll, -pitch]).as_matrix(), atol=1e-12)
    np.testing.assert_allclose(rotations.to_euler(rotation).full().ravel(), [roll, pitch, heading], atol=1e-9)


def test_the_functions_are_built_once_and_follow_the_step():
    plant, slower = qrbp_gym.Plant(VEHICLE), qrbp_gym.Plant(VEHICLE, dt=0.02)
    assert plant.step is plant.step is not slower.step and plant.dynamics is slower.dynamics
