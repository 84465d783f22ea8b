import re

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import cumulative_trapezoid
from scipy.spatial.transform import Rotation

import qrbp_gym
from qrbp_gym import InputError, Mission, PlanningError, load_mission, plan_mission, plan_reference, replan

VEHICLE = qrbp_gym.load_vehicle()
HOVER = {"altitude": 15, "forward_speed": 0, "climb_rate": 0}
POLE = {"shape": "pole", "x": 40, "y": 0, "altitude": 30, "radius": 1}
SPHERE = {"shape": "sphere", "x": 100, "y": 45, "altitude": 15, "radius": 4}
BOX = {"shape": "box", "x": 115, "y": 70, "altitude": 10, "size": [8, 4, 20]}
MAST = Mission(
    name="round-the-mast",
    start=HOVER,
    waypoints=[{"x": 80, "y": 0, "altitude": 20, "radius": 2}],
    goal=HOVER | {"x": 120, "y": 90},
    obstacles=[POLE, SPHERE, BOX],
    heading=0.7,
)
TURN = Rotation.from_euler("z", MAST.heading)


def by_hand(points):
    """From points in the mission's frame to the three surfaces, outside them."""
    x, y, z = np.transpose(points)
    return np.column_stack(
        [
            np.hypot(np.maximum(np.hypot(x - 40, y) - 1, 0), np.maximum(z - 30, 0)),
            np.linalg.norm(points - np.array([100, 45, 15]), axis=1) - 4,
            np.linalg.norm(points - np.clip(points, [111, 68, 0], [119, 72, 20]), axis=1),
        ]
    ).clip(0)


def state_at(plan, row):
    return np.r_[plan.position[row], plan.velocity[row], plan.attitude[row], plan.body_rates[row]]


@pytest.fixture(scope="module")
def plan():
    return plan_mission(MAST)


@given(st.tuples(st.floats(30, 125), st.floats(-10, 80), st.floats(0, 40)))
def test_distances_are_those_of_geometry(point):
    np.testing.assert_allclose(MAST.distances(TURN.apply([point])).clip(0), by_hand(np.array([point])), atol=1e-4)


def test_a_plan_obeys_newton_passes_its_waypoint_and_keeps_its_margin(plan):
    nose = Rotation.from_quat(plan.attitude, scalar_first=True).apply([1, 0, 0])
    acceleration = (plan.thrust[:, None] * nose + plan.aerodynamic_force) / VEHICLE.mass - [0, 0, 9.80665]
    assert np.sqrt(np.mean((acceleration - plan.acceleration) ** 2)) < 0.1
    for rate, series in ((plan.acceleration, plan.velocity), (plan.velocity, plan.position)):
        np.testing.assert_allclose(
            series[0] + cumulative_trapezoid(rate, plan.time, axis=0, initial=0), series, atol=0.01
        )
    path = TURN.inv().apply(plan.position)
    np.testing.assert_allclose(path[[0, -1]], [[0, 0, 15], [120, 90, 15]], atol=0.01)
    assert np.linalg.norm(path - [80, 0, 20], axis=1).min() <= 2.01
    assert by_hand(path).min() > 1.48
    assert np.linalg.norm(plan.velocity, axis=1).max() > 12 and np.abs(plan.euler_angles[:, 0]).max() > 0.1


def test_it_is_flown_in_calm_air_and_in_gusts(plan):
    assert qrbp_gym.evaluate("feedforward", plan, logs=0).max_position_error[0] < 0.5
    assert qrbp_gym.evaluate("incremental", plan, conditions="gusty", episodes=32, logs=0).success_rate >= 0.9


@pytest.mark.parametrize("name", ["hover-to-forward", "forward-to-hover"])
def test_it_is_about_as_quick_as_the_planar_planner(name):
    mission = load_mission(name)
    assert plan_mission(mission.replace(goal=mission.goal.replace(y=0))).duration < 1.1 * plan_mission(name).duration


def test_the_delivery_cruises_and_lands():
    delivery = plan_mission("delivery")
    assert qrbp_gym.evaluate("feedforward", delivery, logs=0).outcomes == ("success",)
    assert np.median(delivery.thrust) < 0.25 * VEHICLE.mass * 9.80665


def test_the_objective_of_energy_trades_time_for_it(plan):
    thrifty = plan_mission(MAST.replace(objective="energy"))
    assert qrbp_gym.energy_budget(thrifty).energy < 0.97 * qrbp_gym.energy_budget(plan).energy
    assert plan.duration < thrifty.duration


def closed_box():
    return [
        {"shape": "box", "size": np.where(np.abs(side), 1, 21), **dict(zip(("x", "y", "altitude"), at, strict=True))}
        for side in (*np.eye(3), *-np.eye(3))
        for at in [np.array([120, 90, 15]) + 10 * side]
    ]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"waypoints": [{"x": 100, "y": 45, "altitude": 15, "radius": 1}]}, r"waypoints\[0\] is inside obstacles\[1\]"),
        ({"obstacles": closed_box()}, "the goal"),
        (
            {
                "start": HOVER | {"forward_speed": 14},
                "waypoints": [],
                "goal": HOVER | {"x": -10, "y": 0},
                "obstacles": [{"shape": "box", "x": 5, "y": 0, "altitude": 20, "size": [2, 60, 60]}],
            },
            r"no flight along it was found: at \d",
        ),
    ],
    ids=["waypoint", "box", "turn"],
)
def test_an_impossible_mission_names_its_cause(changes, cause, monkeypatch):
    for name in ("_BUDGET", "_BUDGET_A_SECOND"):  # further tries would only take time
        monkeypatch.setattr(f"qrbp_gym.planning.spatial.search.{name}", 1)
    with pytest.raises(PlanningError, match=cause):
        plan_mission(MAST.replace(**changes))


@pytest.mark.parametrize(
    ("obstacle", "cause"),
    [
        (POLE | {"shape": "box"}, "has a size"),
        (POLE | {"shape": None}, "give a shape"),
        (POLE | {"altitude": 0}, "up to"),
    ],
)
def test_a_shape_that_makes_no_sense_is_named(obstacle, cause):
    with pytest.raises(InputError, match=cause):
        MAST.replace(obstacles=[obstacle])


def test_a_mission_and_its_plan_reopen(plan, tmp_path):
    MAST.save(tmp_path / "m.toml")
    plan.save(tmp_path / "p.npz")
    assert Mission.load(tmp_path / "m.toml") == MAST == qrbp_gym.Plan.load(tmp_path / "p.npz").mission


def test_a_replan_starts_from_the_vehicle_and_goes_round_the_surprise(plan):
    state, ahead = state_at(plan, 900) + np.eye(13)[2] * 0.3, plan.position[1200]
    x, y, z = TURN.inv().apply(ahead)
    new = replan(plan, 9.0, state, obstacles=[{"shape": "sphere", "x": x, "y": y, "altitude": z, "radius": 1}])
    np.testing.assert_allclose(state_at(new, 0)[:6], state[:6], atol=0.02)
    np.testing.assert_allclose(new.position[-1], plan.position[-1], atol=0.01)
    assert np.linalg.norm(new.position - ahead, axis=1).min() > 2.45 and not new.mission.waypoints
    assert qrbp_gym.evaluate("feedforward", new, logs=0).outcomes == ("success",)
    with pytest.raises(InputError, match="state"):
        replan(plan, 9.0, state * np.nan)


def test_a_tight_circle_is_refused_with_a_pace_that_then_serves():
    time = np.linspace(0, 5, 60)
    circle = np.column_stack([20 * np.sin(0.6 * time), 20 * np.cos(0.6 * time), 40 + 0 * time])
    with pytest.raises(PlanningError, match=r"at \d.* limit that binds") as refusal:
        plan_reference(time, circle)
    slower = float(re.search(r"Take (\S+) times", str(refusal.value))[1])
    assert qrbp_gym.evaluate("feedforward", plan_reference(slower * time, circle), logs=0).outcomes == ("success",)


def test_the_environment_sees_and_meets_each_shape(plan):
    env = gym.make("QRBP/Hover-v2", scenario=plan, starts="trim").unwrapped
    for place in ([38.5, 0.5, 9], [100, 45, 19.5], [110.6, 70, 12]):
        offset = TURN.apply(place) - plan.position[0]
        obs, _ = env.reset(seed=0, options={"position_offset": offset})
        ways = obs[env.observation_slices["obstacles"]].reshape(3, 3)
        np.testing.assert_allclose(np.linalg.norm(ways, axis=1), np.sort(by_hand(np.array([place]))[0]), atol=1e-3)
        np.testing.assert_allclose(MAST.distances(obs[:3] + ways).min(axis=1), 0, atol=1e-3)
        assert env.step(np.zeros(4))[-1]["outcome"] == "collision"
