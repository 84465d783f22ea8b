import gymnasium as gym
import numpy as np
import pytest

import qrbp_gym
from qrbp_gym.planning.planner import fingerprint, planning_model, solve_mission
from qrbp_gym.plant.catalogue import PLANTS, build_model
from qrbp_gym.scenarios import store
from qrbp_gym.scenarios.catalogue import SCENARIOS

VEHICLE = qrbp_gym.load_vehicle()
RELEASED = ("hover-to-forward", "forward-to-hover", "hover", "cruise", "round-trip")


STORED = {stem: problem for stem, *problem in store.stored_plans()}


def test_no_stored_plan_is_stale_and_those_of_the_releases_are_still_found():
    problems = list(STORED.values())
    for released in map(qrbp_gym.load_vehicle, ("crc-20", "crc-20-v1")):
        problems += [
            (SCENARIOS.find(name), released, build_model(released, each)) for name in RELEASED for each in PLANTS
        ]
    reduced = planning_model(released, "high-fidelity", "reduced")
    problems += [(SCENARIOS.find(name), released, reduced) for name in RELEASED[:2]]
    stored = {qrbp_gym.Plan.load(path).fingerprint for path in store.STORED_PLANS.glob("*/*.npz")}
    assert {fingerprint(*problem) for problem in problems} == stored, "run `make plans`"


@pytest.mark.parametrize("stem", [stem for stem in STORED if "high-fidelity" in stem and "-to-" not in stem])
def test_each_stored_plan_is_what_the_planner_gives(stem):
    """The round trip has a transition each way."""
    (path,) = store.STORED_PLANS.glob(f"{stem}.*.npz")
    stored, solved = qrbp_gym.Plan.load(path), solve_mission(*STORED[stem])
    assert (stored.fingerprint, stored.duration) == (solved.fingerprint, solved.duration), "run `make plans`"
    np.testing.assert_allclose(stored.position, solved.position, atol=0.01)
    np.testing.assert_allclose(stored.aerodynamic_force, solved.aerodynamic_force, atol=1)


def test_a_plan_is_solved_once_and_again_only_when_stale_or_damaged(monkeypatch, tmp_path):
    solved = []
    monkeypatch.setenv("QRBP_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(store, "solve_mission", lambda *given: solved.append(1) or solve_mission(*given))
    mission = qrbp_gym.load_mission("cruise").replace(duration=1)
    for scenario in ("hover-to-forward", mission, mission.replace(name="other", heading=1.0)):
        qrbp_gym.plan_mission(scenario)
    assert len(solved) == 1
    (cached,) = tmp_path.glob("plans/*")
    cached.write_bytes(cached.read_bytes()[:500])
    qrbp_gym.plan_mission(mission)
    heavier = qrbp_gym.plan_mission(mission, vehicle=VEHICLE.replace(mass=10))
    assert len(solved) == 3
    assert heavier.aerodynamic_force[0, 2] > 1.08 * qrbp_gym.plan_mission(mission).aerodynamic_force[0, 2]


def test_users_register_their_own(monkeypatch):
    monkeypatch.setattr(SCENARIOS, "entries", dict(SCENARIOS.entries))
    mine = qrbp_gym.load_mission("hover").replace(name="mine", duration=0.5)
    qrbp_gym.register_scenario(mine)
    assert gym.make("QRBP/Hover-v2", scenario="mine").unwrapped.plan.duration == 0.5
    with pytest.raises(qrbp_gym.InputError, match="already registered"):
        qrbp_gym.register_scenario(mine.replace(name="hover"))
