import math

import casadi as ca
import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import qrbp_gym
from qrbp_gym.plant.airframe import NOMINAL
from qrbp_gym.plant.catalogue import flown_model

VEHICLE = qrbp_gym.load_vehicle()
MOTOR = VEHICLE.motor
CONSTANT = 30 / (math.pi * MOTOR.kv)
BATTERY = {"capacity": 0.3, "full_voltage": 25.2, "empty_voltage": 21.0, "resistance": 0.02}
POWERED = VEHICLE.replace(battery=BATTERY)


def motors(vehicle):
    """From the state and the command: each shaft's torque, by Newton's law; then the power, voltage and current."""
    model = flown_model(vehicle, "high-fidelity")
    state, command = ca.SX.sym("state", model.state_size), ca.SX.sym("command", 4)
    loads = model.loads(state, command, ca.SX.zeros(3), NOMINAL)
    drag = model.rotor.loads(state[13:17], 0, 0, state[17:21]).torque
    results = [
        drag + vehicle.motor.inertia * loads.internal_rates[:4],
        loads.electrical_power,
        loads.voltage,
        loads.current,
    ]
    function = ca.Function("motors", [state, command], results)
    return lambda *given: [each.full().ravel() for each in function(*given)]


MAINS, ON_BATTERY = motors(VEHICLE), motors(POWERED)
speeds = st.lists(st.floats(20, MOTOR.max_speed), min_size=4, max_size=4).map(np.array)


def hovering(rotors, *charge):
    return np.array([0, 0, 1e4, 0, 0, 0, 1, 0, 0, 0, 0, 0, 0, *rotors, *rotors / 45, *charge])


@given(speeds, speeds)
def test_the_torque_is_the_lags_within_the_circuits_limits(rotors, command):
    torque = MAINS(hovering(rotors), command)[0]
    wanted = MAINS(hovering(rotors), rotors)[0] + MOTOR.inertia * (command - rotors) / MOTOR.time_constant
    least, most = (np.clip((volts - CONSTANT * rotors) / MOTOR.resistance, -100, 100) for volts in (0, MOTOR.voltage))
    np.testing.assert_allclose(
        torque, np.clip(wanted, *(CONSTANT * (amps - MOTOR.no_load_current) for amps in (least, most))), atol=1e-9
    )


@pytest.mark.parametrize("name", ["crc-20-v2", "mini-2-v2"])
def test_no_motor_gives_three_times_the_torque_of_top_speed(name):
    vehicle = qrbp_gym.load_vehicle(name)
    top, torques = np.full(4, vehicle.motor.max_speed), motors(vehicle)
    plant = qrbp_gym.Plant(vehicle)
    state = plant.trim()[0]
    for _ in range(60):  # held still, on full throttle
        state[13:] = plant.step(state, top, 0).full().ravel()[13:]
    holding = torques(state, top)[0][0]
    extremes = [
        abs(torques(hovering(top * share), command)[0][0])
        for share in np.linspace(0, 1, 21)
        for command in (0 * top, top)
    ]
    assert state[13] == pytest.approx(top[0], rel=1e-3) and 2 * holding < max(extremes) < min(3 * holding, 4.5)


@given(speeds, speeds, st.floats(0.05, 1))
def test_the_battery_obeys_ohms_law_and_no_motor_outruns_it(rotors, command, charge):
    torque, power, voltage, current = ON_BATTERY(hovering(rotors, charge), command)
    source = 21 + 4.2 * charge
    assert voltage + 0.02 * current == pytest.approx(source, abs=0.01) and power == pytest.approx(source * current)
    amps = torque / CONSTANT + MOTOR.no_load_current
    assert np.all(CONSTANT * rotors + MOTOR.resistance * amps <= voltage + 1e-6)


def test_the_energy_drawn_is_the_work_and_the_losses():
    plant = qrbp_gym.Plant(POWERED)
    start, command = plant.trim(altitude=1e4)

    def rates(time, values):
        state, throttle = values[:22], command * (1 + 0.5 * time)
        torque, _, _, current = ON_BATTERY(state, throttle)
        amps, turning = torque / CONSTANT + MOTOR.no_load_current, state[13:17]
        losses = (
            MOTOR.resistance * amps @ amps + CONSTANT * MOTOR.no_load_current * turning.sum() + 0.02 * current[0] ** 2
        )
        change = plant.dynamics(state, throttle, 0).full().ravel()
        change[:13] = 0  # on a stand
        return [*change, torque @ turning + losses]

    *end, spent = solve_ivp(rates, (0, 1), [*start, 0], rtol=1e-7).y[:, -1]
    drawn = 0.3 * 3600 * (1 - end[21]) * (21 + 4.2 * (1 + end[21]) / 2)
    assert drawn == pytest.approx(spent, rel=1e-4) and drawn > 1000


def test_a_score_counts_what_the_battery_lost_and_a_flat_one_cannot_hover():
    env = gym.make("QRBP/Hover-v2", vehicle=POWERED, stop_on_failure=False).unwrapped
    policy, (observation, _) = qrbp_gym.make_policy("incremental", env), env.reset(seed=0)
    for _ in range(500):
        observation, *_, info = env.step(policy(observation))
    left, score = env.state[env.plant.state_slices["charge"]][0], qrbp_gym.evaluate("incremental", env)
    assert info["outcome"] == "success" and env.state.shape == (22,)
    assert score.electrical_energy[0] == pytest.approx(0.3 * 3600 * (1 - left) * (21 + 4.2 * (1 + left) / 2), rel=1e-4)
    assert 0.75 < score.energy[0] / score.electrical_energy[0] < 0.9
    flat = POWERED.replace(battery=BATTERY | {"charge": 0.08})
    assert qrbp_gym.evaluate("incremental", "hover", vehicle=flat).outcomes == ("lost",)
    assert np.isnan(qrbp_gym.evaluate("feedforward", "QRBP/Hover-v0").electrical_energy[0])


def test_a_rotor_slows_by_its_own_lag():
    motor = qrbp_gym.load_vehicle("crc-20").motor.replace(time_constant_down=0.1)
    plant = qrbp_gym.Plant(VEHICLE.replace(motor=motor))
    state, command = plant.trim()
    after = plant.step.mapaccum(10)(state, command + np.array([10, -10, 0, 0]), 0).full()[13:15, -1]
    assert after - command[:2] == pytest.approx([10 * (1 - math.exp(-2.5)), -10 * (1 - math.exp(-1))], rel=1e-3)
