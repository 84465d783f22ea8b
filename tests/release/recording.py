"""What a release's ids do, as plain data.

The tests compare today's code with the records in tests/fixtures/release-*. Each was written once, by running this file
on that release with the version of its ids, and is never remade.
"""

import json
import sys
from pathlib import Path
from typing import NamedTuple

import gymnasium as gym
import numpy as np

import qrbp_gym
from qrbp_gym.kernels.llvm import jit

RECORDS = [Path(__file__).parents[1] / "fixtures" / name for name in ("release-1.0.0", "release-1.1.0")]
SPATIAL_MISSIONS = ("delivery", "slalom")
HF, PAPER = "high-fidelity", "paper"


class Flight(NamedTuple):
    task: str
    plant: str
    vehicle: str
    conditions: str
    action_mode: str
    policy: str
    autoreset: str | None
    """A batch's mode; None for one environment."""
    observation: str | None = None
    precision: str | None = None


_V0 = [
    ("HoverToForward", HF, "crc-20", "calm", "rotor-speed", "feedforward", None),
    ("HoverToForward", HF, "crc-20", "harsh", "rotor-speed", "incremental", "NextStep"),
    ("HoverToForward", PAPER, "crc-20", "harsh", "thrust-moments", "feedback", "SameStep"),
    ("HoverToForward", HF, "mini-2", "harsh", "thrust-rates", "perturbed-feedforward", None),
    ("ForwardToHover", HF, "crc-20", "harsh", "thrust-rates", "learned", "SameStep"),
    ("ForwardToHover", HF, "crc-20", "calm", "rotor-speed", "mpc", None),
    ("ForwardToHover", PAPER, "crc-20", "calm", "residual", "perturbed-feedforward", "Disabled"),
    ("Hover", HF, "mini-2", "calm", "thrust-moments", "incremental", None),
    ("Hover", PAPER, "mini-2", "harsh", "rotor-speed", "feedforward", "NextStep"),
    ("Cruise", HF, "mini-2", "harsh", "residual", "feedback", "Disabled"),
    ("Cruise", PAPER, "crc-20", "calm", "thrust-rates", "incremental", None),
    ("RoundTrip", HF, "crc-20", "calm", "residual", "feedforward", None),
    ("RoundTrip", HF, "crc-20", "harsh", "rotor-speed", "feedback", "SameStep"),
    ("RoundTrip", HF, "crc-20", "harsh", "rotor-speed", "flail", "SameStep"),
    ("HoverToForward", HF, "crc-20", "calm", "rotor-speed", "feedback", None),
]
# Each id with each vehicle. Any two values of conditions, action mode, observation and precision meet in some flight.
CRC, MINI, F32, F64 = "crc-20-v1", "mini-2-v1", "float32", "float64"
_V1 = [
    ("HoverToForward", HF, CRC, "calm", "rotor-speed", "feedforward", None, "full", F64),
    ("HoverToForward", HF, MINI, "harsh", "thrust-rates", "learned", "SameStep", "body", F32),
    ("ForwardToHover", HF, CRC, "harsh", "rotor-speed", "incremental", "NextStep", "full", F64),
    ("ForwardToHover", HF, MINI, "calm", "residual", "feedback", None, "body", F64),
    ("Hover", HF, CRC, "harsh", "thrust-moments", "incremental", None, "body", F64),
    ("Hover", PAPER, MINI, "calm", "thrust-moments", "perturbed-feedforward", "Disabled", "full", F32),
    ("Cruise", HF, CRC, "calm", "rotor-speed", "learned", "NextStep", "body", F32),
    ("Cruise", HF, MINI, "harsh", "residual", "feedforward", None, "full", F32),
    ("RoundTrip", HF, CRC, "calm", "residual", "feedforward", None, "full", F64),
    ("RoundTrip", HF, MINI, "harsh", "rotor-speed", "flail", "SameStep", "full", F64),
    ("Track", HF, CRC, "harsh", "thrust-rates", "learned", "SameStep", "full", F64),
    ("Track", HF, MINI, "calm", "thrust-rates", "incremental", None, "body", F64),
    ("Recover", HF, CRC, "calm", "thrust-moments", "incremental", None, "body", F32),
    ("Recover", HF, MINI, "harsh", "rotor-speed", "learned", "Disabled", "full", F64),
]
FLIGHTS = {0: [Flight(*each) for each in _V0], 1: [Flight(*each) for each in _V1]}
"""By the version of their ids."""
# A planner's last digits differ between processors, so these flights bring their plans.
_PLANS = {
    ("mini-2", "HoverToForward"): RECORDS[0] / "mini-2-plan.npz",
    **{(MINI, task): RECORDS[1] / f"{task}-plan.npz" for task in ("HoverToForward", "ForwardToHover", "RoundTrip")},
}
# Actions are stored as whole multiples of this, so that they replay exactly.
ACTION_STEP = 2.0**-12
ROWS_KEPT, STEPS_AFTER_THE_PLAN, LONGEST_OPEN_LOOP = 8, 40, 300


def name_of(flight):
    return ".".join(str(part) for part in (flight if flight.precision else flight[:-2]))


def make(version, flight, **changes):
    keywords = {
        name: getattr(flight, name) for name in ("plant", "conditions", "action_mode", "observation", "precision")
    }
    keywords = {name: value for name, value in keywords.items() if value} | changes
    if not flight.vehicle.startswith("crc-20"):  # otherwise the id's own default is on trial
        keywords["vehicle"] = flight.vehicle
    if plan := _PLANS.get((flight.vehicle, flight.task)):
        keywords["scenario"] = plan
    name = f"QRBP/{flight.task}-v{version}"
    if flight.autoreset:
        return gym.make_vec(name, num_envs=2, autoreset_mode=flight.autoreset, **keywords)
    return gym.make(name, **keywords)


def fly(version, flight, stored_actions=None):
    """A seeded episode and the start of the next, under the policy's actions or the stored ones."""
    if flight.observation == "body" and stored_actions is None:
        stored_actions = fly(version, flight._replace(observation="full"))["actions"]
    env, task, action_mode, autoreset = make(version, flight), flight.task, flight.action_mode, flight.autoreset
    blind = flight.policy == "flail" or flight.observation == "body"
    policy = _flail if blind else qrbp_gym.make_policy(flight.policy, env)
    steps = len(env.unwrapped.plan.time) + STEPS_AFTER_THE_PLAN
    # Replayed blind, a long flight would magnify another processor's rounding. A residual's loop is closed.
    steps = LONGEST_OPEN_LOOP if task == "RoundTrip" and action_mode != "residual" else steps
    steps = min(steps, LONGEST_OPEN_LOOP) if task in ("Track", "Recover") else steps
    observation, info = env.reset(seed=11, options={"position_offset": [0.1, -0.1, 0.05]})
    rows, commands, actions, endings = [_row(observation, 0, False, False, info)], [], [], {}
    for step in range(steps):
        commands.append(policy(observation))
        actions.append(np.round(commands[-1] / ACTION_STEP) if stored_actions is None else stored_actions[step])
        observation, reward, terminated, truncated, info = env.step(actions[-1] * ACTION_STEP)
        rows.append(_row(observation, reward, terminated, truncated, info))
        if np.any(terminated):
            endings[str(step)] = _ending(terminated, info)
            if autoreset in (None, "Disabled"):
                observation, info = env.reset(options={"reset_mask": terminated} if autoreset else None)
                rows.append(_row(observation, 0, False, False, info))
    final = [value for ending in endings.values() for value in ending.pop("final", [])]
    return {
        "actions": np.array(actions, dtype=np.int16),
        "rows": _thinned(rows),
        "commands": _thinned(commands),
        "endings": json.dumps(endings, sort_keys=True),
        "final": np.array(final),
    }


def _flail(observation):
    """It topples a standing vehicle, so that crashes are on record too."""
    return np.broadcast_to([0.9, 0.7, -0.6, -0.8], (*observation.shape[:-1], 4))


def _row(observation, reward, terminated, truncated, info):
    members = np.shape(observation)[:-1]
    results = [np.broadcast_to(each, members) for each in (reward, terminated, truncated)]
    numbers = [value for key, value in sorted(info.items()) if "outcome" not in key and "final" not in key]
    flying = _outcomes(info) == "flying"
    return np.concatenate([np.ravel(part) for part in (observation, *results, *numbers, flying)]).astype(float)


def _outcomes(info):
    return np.asarray(info["outcome"] if "outcome" in info else np.array(qrbp_gym.OUTCOMES)[info["outcome_code"]])


def _ending(terminated, info):
    ending = {"keys": sorted(info), "outcome": np.ravel(_outcomes(info)).tolist()}
    if "final_info" in info:
        ending["final_keys"] = sorted(info["final_info"])
        ending["final"] = np.append(np.stack(info["final_obs"][terminated]), info["final_info"]["position"]).tolist()
    return ending


def _thinned(rows):
    """Some of the rows, and the mean of each stretch between them, so that every step counts."""
    stretches = np.array_split(np.array(rows, dtype=float), ROWS_KEPT)
    return np.array([part for stretch in stretches for part in (stretch[0], stretch.mean(axis=0))] + [rows[-1]])


def spatial_plan(name, vehicle):
    plan = qrbp_gym.plan_mission(name, vehicle=vehicle)
    return _thinned(np.column_stack([plan.time, plan.position]))


if __name__ == "__main__":
    version = int(sys.argv[1])
    if (RECORDS[version] / "flights.npz").exists():
        sys.exit(f"{RECORDS[version]} is never remade")
    for (vehicle, task), path in _PLANS.items():
        if path.parent == RECORDS[version]:
            scenario = gym.spec(f"QRBP/{task}-v{version}").kwargs["scenario"]
            qrbp_gym.plan_mission(scenario, vehicle=vehicle).save(path)
    flown = {
        f"{name_of(flight)}/{part}": value
        for flight in FLIGHTS[version]
        for part, value in fly(version, flight).items()
    }
    planned = {name: spatial_plan(name, FLIGHTS[version][0].vehicle) for name in SPATIAL_MISSIONS}
    np.savez_compressed(RECORDS[version] / "flights.npz", **flown, **planned, vector_bits=jit.vector_bits())
