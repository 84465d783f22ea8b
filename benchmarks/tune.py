"""Search for the constants of `incremental` by CMA-ES, and write them into the package. It needs the `tune` extra.

python benchmarks/tune.py [--generations N] [--spread S]

A whole population flies as one batch, each candidate on the same episodes. Those are drawn anew in every generation,
from seeds far above the leaderboard's.
"""

import argparse
import json
from dataclasses import dataclass, fields

import casadi as ca
import cma
import gymnasium as gym
import numpy as np

from qrbp_gym import OBSERVATION_SLICES, OUTCOMES
from qrbp_gym.controllers.action_modes import in_action_mode
from qrbp_gym.controllers.incremental.law import Incremental, incremental
from qrbp_gym.controllers.incremental.tuning import SEARCHED, Tuning, pace
from qrbp_gym.envs.base import simulator_of
from qrbp_gym.files.atomic import write_text
from qrbp_gym.fitting.sizing import new_vehicle

NAMES = [field.name for field in fields(Tuning)]
POPULATION, FIRST_SEED = 16, 10**6


def light_wing():
    """What users build, and ours are not: a long, light wing with a sharp stall."""
    sizes = {"arm_y": 0.24, "arm_z": 0.15, "wings": 2, "span": 1.7, "area": 0.38, "section": "1410"}
    vehicle = new_vehicle(mass=1.5, propeller="9x6", thrust_to_weight=3, name="light-wing", **sizes)[0]
    frame = vehicle.frame.replace(drag_area=(0.03, 0.07, 0.02))
    return vehicle.replace(airfoil=vehicle.airfoil.replace(stall_sharpness=0.6), frame=frame)


def leg(start, goal):
    return {"scenario": {"start": start, "goal": goal}}


LIGHT, STILL = {"vehicle": light_wing()}, {"forward_speed": 0.0, "climb_rate": 0.0}
LANDING = leg({"altitude": 5.0, **STILL}, {"x": 3.0, "y": 0.0, "altitude": 0.0, **STILL})
# The id, its keywords, the episodes for each candidate, and the weights on failure and on the largest error.
CASES = [
    ("HoverToForward", {"starts": "trim"}, 1, 1, 0.5),
    ("ForwardToHover", {"starts": "trim"}, 1, 1, 0.5),
    ("HoverToForward", {"conditions": "harsh"}, 32, 1, 0.1),
    ("ForwardToHover", {"conditions": "field"}, 32, 3, 0.2),
    ("ForwardToHover", {"conditions": "harsh"}, 48, 1, 0.1),
    ("ForwardToHover", {"conditions": "harsh", "vehicle": "mini-2-v2"}, 16, 0.5, 0.05),
    ("HoverToForward", {"conditions": "gusty", **LIGHT}, 24, 1.5, 0.1),
    ("ForwardToHover", {"conditions": "gusty", **LIGHT}, 32, 1.5, 0.2),
    ("Cruise", {"conditions": "field"}, 12, 2, 0.2),
    ("Track", {"conditions": "field"}, 24, 2, 0.2),
    ("Hover", {"conditions": "field", **LANDING}, 12, 1, 0),
]
# On the mean square of the body rates, which a limit cycle raises long before it shows in the error.
RATE_WEIGHT = 0.02


@dataclass(frozen=True, eq=False)
class EachItsOwn(Incremental):
    def constants(self, program):
        values = ca.vertsplit(program.read("constants", len(NAMES), "float32"))
        return Tuning(*values).paced(pace(self.context.model, self.context.plant.dt))


class Case:
    def __init__(self, name, keywords, episodes, failure_weight, error_weight):
        self.episodes, self.weights = episodes, (failure_weight, error_weight)
        self.envs = gym.make_vec(
            f"QRBP/{name}-v2",
            POPULATION * episodes,
            autoreset_mode="Disabled",
            precision="float32",
            num_threads=1,
            **keywords,
        )
        context = simulator_of(self.envs).task.context
        self.policy = in_action_mode(context, EachItsOwn(**vars(incremental(context))))
        self.policy.threads = 1

    def fly(self, candidates, seed):
        """Each candidate's share of failures, and its cost."""
        observations, _ = self.envs.reset(seed=[seed + each for each in range(self.episodes)] * POPULATION)
        self.policy.reset()
        constants, live = np.repeat(candidates, self.episodes, axis=0), np.ones(self.envs.num_envs, dtype=bool)
        failed, largest, last = ~live, np.zeros(len(live)), np.zeros(len(live))
        turning, steps = np.zeros(len(live)), np.zeros(len(live))
        while live.any():
            actions = np.nan_to_num(self.policy(observations, constants=constants))
            observations, _, over, _, infos = self.envs.step(actions)
            errors = np.linalg.norm(observations[:, OBSERVATION_SLICES["position_error"]], axis=1)
            largest, last = np.where(live, np.maximum(largest, errors), largest), np.where(live, errors, last)
            turning += live * np.sum(observations[:, OBSERVATION_SLICES["body_rates"]] ** 2, axis=1)
            steps += live
            failed |= live & over & (infos["outcome_code"] != OUTCOMES.index("success"))
            live &= ~over
        # The error at the end shows a near failure, which a count of failures cannot.
        costs = self.weights[0] * (failed + np.minimum(last, 1.5) ** 2 / 2) + self.weights[1] * np.sqrt(largest)
        costs += RATE_WEIGHT * np.minimum(turning / steps, 20)
        return [each.reshape(POPULATION, -1).mean(axis=1) for each in (failed, costs)]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--generations", type=int, default=60)
    parser.add_argument("--spread", type=float, default=0.2, help="of the first generation, in the logarithms")
    options = parser.parse_args()
    start = json.loads(SEARCHED.read_text())
    centre, cases = np.log([start[name] for name in NAMES]), [Case(*case) for case in CASES]
    search = cma.CMAEvolutionStrategy(
        centre, options.spread, {"popsize": POPULATION, "CMA_diagonal": True, "seed": 1, "verbose": -9}
    )
    for generation in range(options.generations):
        asked = search.ask()
        failures, costs = zip(*(case.fly(np.exp(asked), FIRST_SEED + 1000 * generation) for case in cases), strict=True)
        # A slight pull toward the start keeps what these flights do not test from drifting.
        drift = np.mean((asked - centre) ** 2, axis=1)
        search.tell(asked, (sum(costs) + 0.1 * drift).tolist())
        print(
            f"{generation:3}: cost {np.median(sum(costs)):.3f}; failures",
            np.median(failures, axis=1).round(2),
            flush=True,
        )
        found = {name: float(f"{value:.3g}") for name, value in zip(NAMES, np.exp(search.mean), strict=True)}
        write_text(SEARCHED, json.dumps(found, indent=1) + "\n")


if __name__ == "__main__":
    main()
