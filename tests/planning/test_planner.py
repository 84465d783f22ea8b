import sys
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import casadi
import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid
from scipy.spatial.transform import Rotation

import qrbp_gym
from qrbp_gym import InputError, PlanningError, load_mission, plan_mission, plan_reference
from qrbp_gym.planning.planar.collocation import Collocation

OUTBOUND, VEHICLE = load_mission("hover-to-forward"), qrbp_gym.load_vehicle()
WALL = [{"x": 14, "altitude": altitude, "radius": 1} for altitude in range(0, 31, 3)]


def assert_obeys_newton(plan, tolerance):
    nose = Rotation.from_quat(plan.attitude, scalar_first=True).apply([1, 0, 0])
    acceleration = (plan.thrust[:, None] * nose + plan.aerodynamic_force) / VEHICLE.mass - [0, 0, 9.80665]
    np.testing.assert_allclose(acceleration, plan.acceleration, atol=tolerance)
    for rate, series in ((plan.acceleration, plan.velocity), (plan.velocity, plan.position)):
        np.testing.assert_allclose(
            series[0] + cumulative_trapezoid(rate, plan.time, axis=0, initial=0), series, atol=0.01
        )


@pytest.mark.parametrize("plant", ["high-fidelity", "paper"])
def test_hover_to_forward_is_flyable_clear_and_within_its_limits(plant):
    plan = plan_mission(OUTBOUND, plant=plant)
    assert_obeys_newton(plan, 1e-9)
    assert plan.duration <= 6
    assert [*plan.position[-1], *plan.velocity[-1]] == pytest.approx([28, 0, 18, 12.86, 0, 0], abs=0.05)
    assert (
        2.49
        < min(np.hypot(*(plan.position[:, [0, 2]] - centre).T).min() for centre in [(4, 11), (9, 17.5), (18, 17.5)])
        < 2.6
    )
    assert plan.thrust.max() < 1.41 * VEHICLE.mass * 9.80665
    assert np.abs(plan.body_rates).max() < 1.22


def test_forward_to_hover_stays_level():
    plan = plan_mission("forward-to-hover")
    assert_obeys_newton(plan, 1e-9)
    assert plan.duration <= 5
    assert np.abs(plan.position[:, 2] - 30).max() < 1
    assert plan.velocity[-1] == pytest.approx([0, 0, 1.54], abs=0.05)


def test_the_other_route_is_slower_and_floor_and_ceiling_hold():
    shut = [*OUTBOUND.obstacles, {"x": 4, "altitude": 15.5, "radius": 1}]
    plan = plan_mission(OUTBOUND.replace(obstacles=shut, floor=8.3, ceiling=18.1))
    assert 8.25 < plan.position[:, 2].min() < 8.5 and plan.position[:, 2].max() < 18.15
    assert plan.duration > plan_mission(OUTBOUND).duration
    assert qrbp_gym.evaluate("feedforward", plan).outcomes == ("success",)


def test_the_papers_force_model_may_plan_for_the_richer_plant():
    assert plan_mission(OUTBOUND, force_model="paper").fingerprint == plan_mission(OUTBOUND, plant="paper").fingerprint
    assert plan_mission(OUTBOUND, force_model="paper").fingerprint != plan_mission(OUTBOUND).fingerprint


@pytest.mark.parametrize(
    ("changes", "vehicle", "cause"),
    [
        ({"obstacles": [{"x": 28, "altitude": 18, "radius": 1}]}, {}, r"goal is inside obstacles\[0\]"),
        ({"obstacles": WALL, "ceiling": 28}, {}, "wall off the goal"),
        ({}, {"mass": 30}, "too heavy to hover"),
        ({"start": {"altitude": 0.1, "forward_speed": 0, "climb_rate": 0}}, {}, "start is in the ground"),
        (
            {
                "obstacles": [],
                "floor": 9.9,
                "goal": {"x": 0.5, "altitude": 10, "forward_speed": 13, "climb_rate": 0},
                "ceiling": 10.3,
            },
            {},
            "out of reach",
        ),
        ({"ceiling": 15}, {}, "goal is above the ceiling"),
        ({"limits": {"speed": 10}}, {}, "limits.speed"),
        ({"goal": {"altitude": 18, "forward_speed": 45, "climb_rate": 0}}, {}, "cannot fly steadily at 45 m/s"),
    ],
)
def test_an_impossible_mission_names_its_cause(changes, vehicle, cause, monkeypatch):
    monkeypatch.setattr("qrbp_gym.planning.planar.minimum_time._MOST_ITERATIONS", 25)  # the rest would only take time
    with pytest.raises(PlanningError, match=cause):
        plan_mission(OUTBOUND.replace(**changes), vehicle=VEHICLE.replace(**vehicle))


def test_the_round_trip_is_one_unbroken_flight_from_the_ground_to_the_ground():
    plan = plan_mission("round-trip")
    assert np.abs(np.diff(plan.euler_angles, axis=0)).max() < 0.02
    assert np.abs(np.diff(plan.position, axis=0) / 0.01 - plan.velocity[1:]).max() < 0.1
    assert plan.position[[0, -1], 2].max() < VEHICLE.frame.tail_length
    assert plan.euler_angles[-1, 2] == pytest.approx(np.pi)
    assert plan.euler_angles[:, 0].min() == pytest.approx(-0.25, abs=0.01)


def test_a_level_turn_is_given_the_textbook_bank():
    time, speed, radius = np.linspace(5, 11, 25), 14.0, 80.0
    angle = speed / radius * time
    plan = plan_reference(time, np.column_stack([radius * np.sin(angle), radius * np.cos(angle), 30 + 0 * time]))
    assert_obeys_newton(plan, 0.01)
    assert plan.duration == pytest.approx(6)
    assert plan.euler_angles[:, 0] == pytest.approx(np.arctan(speed**2 / (9.80665 * radius)), abs=0.01)
    assert qrbp_gym.evaluate("feedforward", plan).max_position_error[0] < 0.1


def test_a_planned_path_gives_back_the_planners_feedforward():
    planned = plan_mission("forward-to-hover")
    found = plan_reference(planned.time, planned.position)
    assert np.sqrt(np.mean((found.aerodynamic_force - planned.aerodynamic_force) ** 2)) < 3
    assert qrbp_gym.evaluate("feedforward", found).max_position_error[0] < 0.3


@pytest.mark.parametrize(
    ("time", "position", "error", "cause"),
    [
        ([0, 1, 1], np.ones((3, 3)), InputError, "time should"),
        ([0, 1, 2], np.ones((3, 2)), InputError, "shape"),
        ([0, 1, 2], np.full((3, 3), np.nan), InputError, "finite"),
        ([0, 1, 2], -np.ones((3, 3)), InputError, "below the ground"),
        ([0, 1e5], np.ones((2, 3)), InputError, "span"),
        ([0, 0.1, 0.2], [[0, 0, 10], [0, 0, 10.1], [0, 0, 10.5]], PlanningError, r"thrust.* times as long"),
    ],
)
def test_a_bad_reference_is_named(time, position, error, cause):
    with pytest.raises(error, match=cause):
        plan_reference(time, position)


def test_planning_on_two_threads_leaves_the_streams_alone(monkeypatch):
    seen, solve = set(), Collocation._run

    def watched(self, **arguments):
        solver = self._solver
        self._solver = mock.Mock(
            side_effect=lambda **given: seen.add((sys.stdout, sys.stderr)) or solver(**given), stats=solver.stats
        )
        try:
            return solve(self, **arguments)
        finally:
            self._solver = solver

    monkeypatch.setattr(Collocation, "_run", watched)
    before, back = (sys.stdout, sys.stderr), load_mission("forward-to-hover")
    with ThreadPoolExecutor(2) as pool:
        plans = list(pool.map(plan_mission, [back.replace(floor=each) for each in (20.5, 21.5)]))
    assert seen == {before} == {(sys.stdout, sys.stderr)}
    assert plans[0].duration == plans[1].duration


def test_a_solver_that_does_not_load_is_named_with_its_remedy(monkeypatch):
    nlpsol = casadi.nlpsol
    monkeypatch.setattr(casadi, "nlpsol", lambda name, plugin, *rest: nlpsol(name, "absent", *rest))
    with pytest.raises(PlanningError, match=r"IPOPT solver does not load.*pip install") as caught:
        plan_mission(load_mission("forward-to-hover").replace(floor=22.5))
    assert "limits" not in str(caught.value)
