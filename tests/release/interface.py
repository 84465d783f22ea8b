"""A release's names, keywords, flags and JSON keys, as plain data. They are pinned once for each release:

python tests/release/interface.py tests/fixtures/release-X.Y.Z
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
from qrbp_gym import registry
from qrbp_gym.cli.main import app
from qrbp_gym.envs.task import custom
from qrbp_gym.envs.task.keywords import make_task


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
    "export": "export --policy feedforward --scenario short.toml --no-check",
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


def vocabulary():
    """The names that programs pass or read as strings."""
    env = gym.make("QRBP/Hover-v1", observation="body").unwrapped
    return {
        "ids": list(registry.ENVIRONMENTS),
        "keywords": list(inspect.signature(make_task).parameters),
        "outcomes": [f"{code} {name}" for code, name in enumerate(qrbp_gym.OUTCOMES)],
        "body": [f"{name} {span.start}:{span.stop}" for name, span in env.observation_slices.items()],
        "infos": list(env.reset()[1]),
        "parameters": list(env.parameters),
        "symbols": list(custom.REWARD_SYMBOLS),
    }


if __name__ == "__main__":
    path = Path(sys.argv[1]) / "interface.json"
    if path.exists():
        sys.exit(f"{path} is never remade")
    pinned = {"names": public_names(), "flags": flags(), "vocabulary": vocabulary()}
    pinned["json"] = {each: json_keys(each) for each in COMMANDS}
    path.parent.mkdir(exist_ok=True)
    path.write_text(json.dumps(pinned, sort_keys=True).replace('], "', '],\n"') + "\n")
