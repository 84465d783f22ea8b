import numpy as np
import pytest

import qrbp_gym
from qrbp_gym import registry
from qrbp_gym.plant.steady.reduced import reduce


def test_regressed_on_the_papers_own_plant_it_gives_the_papers_coefficients():
    found = reduce(qrbp_gym.load_vehicle(), "paper")
    terms = [*found.model.lift_terms.elements(), *found.model.drag_terms.elements(), float(found.model.wake_factor)]
    assert terms == pytest.approx([0.37, 0.69, 12.35, 0.07, 5.59, 1.07, -1.05, 1.2], rel=0.01)


@pytest.mark.parametrize("name", ["crc-20-v2", "mini-2-v2", "crc-20"])
def test_it_follows_any_vehicle_within_a_tenth_of_its_weight(name):
    found = reduce(qrbp_gym.load_vehicle(name), "high-fidelity")
    assert found.error < 0.1 * found.model.body.weight < np.linalg.norm(found.plant_forces, axis=1).mean() / 4


@pytest.mark.parametrize(("scenario", "bound"), [("hover-to-forward", 0.2), ("forward-to-hover", 1.2)])
def test_the_papers_experiment(scenario, bound):
    optimal, perturbed, none = (
        qrbp_gym.evaluate(name, scenario, force_model="reduced").max_position_error[0]
        for name in registry.CASCADE_POLICIES
    )
    assert qrbp_gym.evaluate("feedforward", scenario).max_position_error[0] < optimal < bound
    assert optimal < perturbed < none
