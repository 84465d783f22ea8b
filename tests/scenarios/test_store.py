import gymnasium as gym
import numpy as np
import pytest

import qrbp_gym
from qrbp_gym import registry
from qrbp_gym.planning.planner import solve_mission
from qrbp_gym.plant.public import build_model
from qrbp_gym.scenarios import store
from qrbp_gym.scenarios.catalogue import SCENARIOS

VEHICLE = qrbp_gym.load_vehicle()


@pytest.mark.parametrize("plant", ["high-fidelity", "paper"])
@pytest.mark.parametrize("scenario", registry.ENVIRONMENTS.values())
def test_each_stored_plan_is_what_the_planner_gives(scenario, plant):
    (path,) = store.STORED_PLANS.glob(f"{scenario}.{plant}.*.npz")
    stored, solved = (
        qrbp_gym.Plan.load(path),
        solve_mission(qrbp_gym.load_mission(scenario), VEHICLE, build_model(VEHICLE, plant)),
    )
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
    assert gym.make("QRBP/Hover-v0", scenario="mine").unwrapped.plan.duration == 0.5
    with pytest.raises(qrbp_gym.InputError, match="already registered"):
        qrbp_gym.register_scenario(mine.replace(name="hover"))
