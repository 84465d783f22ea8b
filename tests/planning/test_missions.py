"""Forecast wind, steady legs, long routes and energy."""

import json
import math

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid
from scipy.spatial.transform import Rotation

import qrbp_gym
from qrbp_gym import InputError, Mission, PlanningError, load_mission, plan_mission
from qrbp_gym.planning.flights import staged

VEHICLE = qrbp_gym.load_vehicle()
REST = {"forward_speed": 0, "climb_rate": 0}
# It blows toward the mission's left, and so along the world's -x.
ERRAND = Mission(
    name="errand",
    heading=math.pi / 2,
    wind={"speed": 5, "heading": math.pi / 2},
    gains={"omega_n": 1.5},
    start={"altitude": 0, **REST},
    waypoints=[
        {"x": 0, "altitude": 12},
        {"x": 400, "altitude": 12, "leg": "straight", "speed": 14, "hold": 4},
        {"x": 420, "y": 20, "altitude": 8},
    ],
    goal={"x": 420, "y": 20, "altitude": 0, **REST},
)
WIND = np.array([-5, 0, 0])


def with_battery(capacity):
    volts = VEHICLE.motor.voltage
    pack = {"capacity": capacity, "full_voltage": 1.1 * volts, "empty_voltage": 0.95 * volts, "resistance": 0.01}
    return VEHICLE.replace(battery=pack)


@pytest.fixture(scope="module")
def plan():
    return plan_mission(ERRAND)


def test_a_plan_in_wind_is_one_unbroken_flight_that_obeys_newton(plan):
    nose = Rotation.from_quat(plan.attitude, scalar_first=True).apply([1, 0, 0])
    acceleration = (plan.thrust[:, None] * nose + plan.aerodynamic_force) / VEHICLE.mass - [0, 0, 9.80665]
    assert np.abs(acceleration - plan.acceleration)[100:].max() < 0.85
    travelled = cumulative_trapezoid(plan.velocity, plan.time, axis=0, initial=0)
    np.testing.assert_allclose(plan.position[0] + travelled, plan.position, atol=0.02)
    assert np.abs(np.diff(plan.euler_angles, axis=0)).max() < 0.03


def test_it_crabs_along_a_straight_leg_and_faces_the_wind_to_hold(plan):
    leg = (plan.position[:, 1] > 100) & (plan.position[:, 1] < 300)
    assert np.abs(plan.position[leg][:, [0, 2]] - [0, 12]).max() < 0.1
    np.testing.assert_allclose(np.linalg.norm(plan.velocity[leg] - WIND, axis=1), 14, atol=0.05)
    np.testing.assert_allclose(np.cos(plan.euler_angles[leg, 2]), 5 / 14, atol=0.01)
    held = (np.linalg.norm(plan.position - [0, 400, 12], axis=1) < 0.1) & ~plan.velocity.any(axis=1)
    assert held.sum() == pytest.approx(400, abs=3)
    np.testing.assert_allclose(np.cos(plan.euler_angles[held, 2]), 1, atol=1e-3)


def test_the_forecast_blows_and_the_feedforward_meets_it(plan):
    score = qrbp_gym.evaluate("feedforward", plan)
    log = score.logs[0]
    assert score.outcomes == ("success",)
    np.testing.assert_allclose(log.wind, np.broadcast_to(WIND, log.wind.shape), atol=1e-9)
    assert np.linalg.norm(log.position_error[log.reference_position[:, 2] > 2], axis=1).max() < 0.3
    assert qrbp_gym.energy_budget(plan).energy == pytest.approx(score.electrical_energy[0], rel=0.05)


def test_a_policy_knows_the_forecast_and_not_the_true_wind():
    told = load_mission("hover").replace(wind={"speed": 5, "heading": 2})
    lull = qrbp_gym.Conditions(wind_speed=5, wind_heading=2 - math.pi)
    score = qrbp_gym.evaluate("feedforward", told, conditions=lull)
    assert np.abs(score.logs[0].wind).max() < 1e-9 and score.max_position_error[0] > 0.3


def test_a_replan_in_wind_goes_round_the_surprise_and_keeps_the_hold(plan):
    row = int(np.argmax(plan.position[:, 1] > 150))
    state = np.r_[plan.position[row], plan.velocity[row], plan.attitude[row], plan.body_rates[row]]
    new = qrbp_gym.replan(
        plan, row / 100, state, obstacles=[{"shape": "sphere", "x": 200, "altitude": 12, "radius": 1}]
    )
    assert np.linalg.norm(new.position - [0, 200, 12], axis=1).min() > 2.45
    np.testing.assert_allclose(new.position[-1], plan.position[-1], atol=0.02)
    assert new.mission.wind == ERRAND.wind and new.mission.waypoints[0].hold == 4


def test_the_energy_objective_slows_with_the_wind_behind_it():
    far = {"x": 3000, "y": 0, "altitude": 30, **REST}
    mission = Mission(name="far", start={"altitude": 30, **REST}, goal=far, objective="energy")
    downwind, upwind = (plan_mission(mission.replace(wind={"speed": 6, "heading": each})) for each in (0, math.pi))
    assert np.median(downwind.velocity[:, 0]) - 6 < np.median(upwind.velocity[:, 0]) + 6
    assert qrbp_gym.energy_budget(downwind).energy < 0.6 * qrbp_gym.energy_budget(upwind).energy


def test_the_optimiser_is_given_only_the_ends_of_a_long_gentle_route(monkeypatch):
    solves, solve = [], staged.best_flight
    monkeypatch.setattr(staged, "best_flight", lambda *given, **more: solves.append(1) or solve(*given, **more))
    bends = [{"x": 100.0 * each, "y": 40 * math.sin(each / 5), "altitude": 50, "radius": 5} for each in range(1, 63)]
    start, goal = {"altitude": 50, **REST}, {"x": 6300, "y": 0, "altitude": 50, **REST}
    long = plan_mission(Mission(name="long", start=start, waypoints=bends, goal=goal))
    assert len(solves) <= 3 and long.duration > 380
    across = np.interp([each["x"] for each in bends], *long.position[:, :2].T)
    np.testing.assert_allclose(across, [each["y"] for each in bends], atol=5)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"wind": {"speed": 20}}, "the wind, of 20 m/s, is too strong"),
        ({"waypoints": [{"x": 900, "altitude": 12, "speed": 40}]}, r"waypoints\[0\].* speed of 40 m/s"),
        ({"obstacles": [{"shape": "pole", "x": 200, "altitude": 30, "radius": 1}]}, r"straight leg .* obstacles\[0\]"),
        ({"waypoints": [{"x": 0, "altitude": 12, "hold": 7200}]}, "past the limit of 7200 s"),
    ],
    ids=["wind", "speed", "obstacle", "hold"],
)
def test_what_cannot_be_flown_is_refused_by_name(changes, cause):
    with pytest.raises(PlanningError, match=cause):
        plan_mission(ERRAND.replace(**changes))


def test_the_planner_is_chosen_by_name():
    back = load_mission("forward-to-hover")
    assert plan_mission(back.replace(planner="spatial")).duration != plan_mission(back).duration
    with pytest.raises(InputError, match="planner: the planar one"):
        ERRAND.replace(planner="planar")


def test_a_half_buried_box_is_remarked_on(caplog):
    plan_mission(
        load_mission("hover").replace(obstacles=[{"shape": "box", "x": 50, "altitude": 0, "size": [2, 9, 20]}])
    )
    assert "50% of it underground" in caplog.text and "altitude = 10" in caplog.text


def test_the_charge_that_is_planned_is_the_charge_that_is_flown(qrbp):
    with_battery(0.5).save("small.toml")
    figures = json.loads(qrbp("plan", "hover", "--vehicle", "small.toml", "--json")[1])
    qrbp_gym.evaluate("feedforward", "hover", vehicle="small.toml").logs[0].save("log.csv")
    charge = qrbp_gym.FlightLog.load("log.csv").charge
    assert 1 - figures["final_charge"] == pytest.approx(1 - charge[-1], rel=0.02)
    assert figures["peak_current"] * 5 / 3600 == pytest.approx(0.5 * (1 - charge[-1]), rel=0.03)
    with pytest.raises(PlanningError, match=r"battery is empty after \d+ s of its 60 s"):
        plan_mission(load_mission("hover").replace(duration=60), vehicle="small.toml")


def test_another_programs_table_is_a_scenario_in_its_own_units(tmp_path):
    rows = [f"{500 * each};{20 * each};0;100" for each in range(9)]
    (path := tmp_path / "theirs.csv").write_text("\n".join(["t (ms);X (ft);Y (ft);alt (ft)", *rows]))
    found = plan_mission(path)
    assert [found.duration, *found.position[-1]] == pytest.approx([4, 48.768, 0, 30.48])
