"""What a release does, as plain data: its flights, its names and its JSON keys.

The tests compare today's code with the record in tests/fixtures/release-1.0.0. That record was written once, by running
this file on that release, and is never remade.
"""

import contextlib
import dataclasses
import inspect
import io
import json
import sys
import tempfile
from pathlib import Path

import gymnasium as gym
import numpy as np
import typer.main

import qrbp_gym
import qrbp_gym.analysis
from qrbp_gym.cli.main import app

RECORD = Path(__file__).parents[1] / "fixtures" / "release-1.0.0"
MINI_PLAN = RECORD / "mini-2-plan.npz"

HF, PAPER = "high-fidelity", "paper"
# The id, plant, vehicle, conditions, action mode, policy, and a batch's autoreset mode.
FLIGHTS = [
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
# Actions are stored as whole multiples of this, so that they replay exactly.
ACTION_STEP = 2.0**-12
ROWS_KEPT, STEPS_AFTER_THE_PLAN, LONGEST_OPEN_LOOP = 8, 40, 300


def name_of(flight):
    return ".".join(str(part) for part in flight)


def fly(flight, stored_actions=None):
    """A seeded episode and the start of the next, under the policy's actions or the stored ones."""
    task, plant, vehicle, conditions, action_mode, policy_name, autoreset = flight
    keywords = {"id": f"QRBP/{task}-v0", "plant": plant, "conditions": conditions, "action_mode": action_mode}
    if vehicle != "crc-20":  # otherwise the id's own default is on trial
        keywords["vehicle"] = vehicle
        keywords |= {"scenario": MINI_PLAN} if task == "HoverToForward" else {}
    env = gym.make_vec(num_envs=2, autoreset_mode=autoreset, **keywords) if autoreset else gym.make(**keywords)
    policy = _flail if policy_name == "flail" else qrbp_gym.make_policy(policy_name, env)
    steps = len(env.unwrapped.plan.time) + STEPS_AFTER_THE_PLAN
    # Replayed blind, a long flight would magnify another processor's rounding. A residual's loop is closed.
    steps = LONGEST_OPEN_LOOP if task == "RoundTrip" and action_mode != "residual" else steps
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
    flying = np.asarray(info["outcome"]) == "flying"
    return np.concatenate([np.ravel(part) for part in (observation, *results, *numbers, flying)]).astype(float)


def _ending(terminated, info):
    ending = {"keys": sorted(info), "outcome": np.ravel(info["outcome"]).tolist()}
    if "final_info" in info:
        ending["final_keys"] = sorted(info["final_info"])
        ending["final"] = np.append(np.stack(info["final_obs"][terminated]), info["final_info"]["position"]).tolist()
    return ending


def _thinned(rows):
    """Some of the rows, and the mean of each stretch between them, so that every step counts."""
    stretches = np.array_split(np.array(rows, dtype=float), ROWS_KEPT)
    return np.array([part for stretch in stretches for part in (stretch[0], stretch.mean(axis=0))] + [rows[-1]])


def public_names():
    """Each public name, method and attribute, with the parameters of those that are called."""
    names = {}
    modules = [qrbp_gym, qrbp_gym.analysis]
    with contextlib.suppress(ModuleNotFoundError):
        modules.append(__import__("qrbp_gym.sb3").sb3)
    with contextlib.suppress(ModuleNotFoundError):
        modules.append(__import__("qrbp_gym.torch").torch)
    things = {f"{module.__name__}.{name}": getattr(module, name) for module in modules for name in module.__all__}
    for label, make in (("env", gym.make), ("batch", gym.make_vec)):
        env = make("QRBP/Hover-v0").unwrapped
        things[label] = type(env)
        names |= {f"{label}.{name}": None for name in vars(env) if not name.startswith("_")}
    names |= {f"qrbp_gym.Plant.{name}": None for name in vars(env.plant) if not name.startswith("_")}
    for label, thing in things.items():
        names[label] = _parameters(thing)
        if inspect.isclass(thing):
            ours = [kind for kind in thing.__mro__ if kind.__module__.startswith("qrbp_gym")]
            members = {name for kind in ours for name in vars(kind) if not name.startswith(("_", "model_"))}
            members |= {field.name for field in dataclasses.fields(thing)} if dataclasses.is_dataclass(thing) else set()
            names |= {f"{label}.{name}": _parameters(getattr(thing, name, None)) for name in members}
    return names


def _parameters(thing):
    if not callable(thing) or (inspect.isclass(thing) and issubclass(thing, Exception)):
        return None
    return [
        [each.name, each.kind.name, "required" if each.default is each.empty else _plain(each.default)]
        for each in inspect.signature(thing).parameters.values()
    ]


def _plain(default):
    return repr(default) if isinstance(default, str | int | float | None) else "object"


def flags(command=None, path="qrbp"):
    """Each command's options and arguments, with their defaults."""
    command = command or typer.main.get_command(app)
    found = {
        f"{path} {flag}": "required" if each.required else _plain(each.default)
        for each in command.params
        for flag in each.opts
    }
    for name, inner in getattr(command, "commands", {}).items():
        found |= flags(inner, f"{path} {name}")
    return found


COMMANDS = {
    "list": "list",
    "evaluate": "evaluate --scenario short.toml --policy feedforward --policy mpc",
    "fly": "fly short.toml --gif flight.gif",
    "plan": "plan hover-to-forward",
    "stability": "stability --scenario short.toml --flights 4",
    "bounds": "stability --alpha0 50 --alpha1 8 --mass 9 --omega-n 3 --zeta 0.7",
    "fit propeller": "fit propeller table_3000.txt --diameter 0.52",
    "fit airfoil": "fit airfoil polar.csv",
    "leaderboard": "leaderboard --policy feedforward --episodes 3",
    "train": "train --scenario QRBP/Hover-v1 --updates 2 --episodes 2",
    "vehicle check": "vehicle check crc-20-v1 --scenario short.toml",
    "bench": "bench --num-envs 2 --seconds 0.001",
}


def json_keys(command):
    """The path to every key that a command prints."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        qrbp_gym.load_mission("hover").replace(duration=0.5).save("short.toml")
        advance, angle = np.linspace(0, 0.7, 8), np.arange(-10, 21, 2)
        thrust, power = 0.11 - 0.19 * advance**2, 0.038 - 0.06 * advance**3
        np.savetxt("table_3000.txt", np.c_[advance, thrust, power], header="J CT CP", comments="")
        polar = np.c_[angle, 1.2 * np.sin(angle / 10), 0.01 + (angle / 70) ** 2]
        np.savetxt("polar.csv", polar, delimiter=",", header="alpha,CL,CD", comments="")
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            app([*COMMANDS[command].split(), "--json"], standalone_mode=False)
    return sorted(set(_paths(json.loads(printed.getvalue()))))


def _paths(value, path=""):
    if isinstance(value, dict):
        for key, inner in value.items():
            yield f"{path}.{key}"
            if key not in ("outcomes", "vector_instructions"):  # their keys are data
                yield from _paths(inner, f"{path}.{key}")
    elif isinstance(value, list):
        for inner in value:
            yield from _paths(inner, f"{path}[]")


if __name__ == "__main__":
    if (RECORD / "flights.npz").exists():
        sys.exit(f"{RECORD} is never remade")
    qrbp_gym.plan_mission("hover-to-forward", vehicle="mini-2").save(MINI_PLAN)
    flown = {f"{name_of(flight)}/{part}": value for flight in FLIGHTS for part, value in fly(flight).items()}
    np.savez_compressed(RECORD / "flights.npz", **flown)
    interface = {"names": public_names(), "flags": flags(), "json": {each: json_keys(each) for each in COMMANDS}}
    tables = (
        f'"{title}": {{\n' + ",\n".join(f"{json.dumps(key)}: {json.dumps(table[key])}" for key in sorted(table)) + "\n}"
        for title, table in interface.items()
    )
    (RECORD / "interface.json").write_text("{\n" + ",\n".join(tables) + "\n}\n")
