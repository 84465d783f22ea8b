"""Failures in the terminal, and the command that replays one."""

import shlex
from collections.abc import Mapping

import typer

from qrbp_gym import registry
from qrbp_gym.cli.support import console
from qrbp_gym.scoring.failures.causes import worst_first
from qrbp_gym.scoring.score import Score

# What `qrbp fly` needs to fly an episode again, beside the scenario, the policy and the seed.
_OF_THE_FLIGHT = ("vehicle", "plant", "force_model", "conditions", "starts", "references", "precision", "integrator")
_OF_A_CONTROLLER = ("action_mode", "observation")


def print_failures(
    context: typer.Context, scenario: str, score: Score, most: int, where: str = "", **further: str
) -> None:
    """The worst few. `further` are options that the command chose by itself."""
    if not (failures := worst_first(score.failures)):
        return
    episodes = len(score.outcomes)
    count = f"{len(failures):,} of {episodes:,} episodes{where}" + (". The worst" if len(failures) > most else "")
    console.say(f"{score.policy} failed " + (f"{count}:" if episodes > 1 else f"its flight{where}:"))
    for each in failures[:most]:
        console.say_indented(f"Seed {each.seed}, {each.outcome} at {each.time:.2f} s. {each.cause}")
    if score.failures_share:
        console.say_indented(f"In the failures, {'; '.join(score.failures_share)}.")
    console.say(f"  Replay: {_replay_command(context, scenario, score.policy, failures[0].seed, further)}\n")


def _replay_command(context: typer.Context, scenario: str, policy: str, seed: int, further: Mapping[str, str]) -> str:
    built_in = policy in registry.POLICIES
    names = [*_OF_THE_FLIGHT, *(() if built_in else _OF_A_CONTROLLER)]
    names += ["without"] * (policy in registry.CASCADE_POLICIES) + ["weights"] * (policy == "learned")
    options = {name: context.params[name] for name in names if console.typed_options(context, [name])} | dict(further)
    if registry.ENVIRONMENTS.get(scenario, {}).get("scenario", scenario) is not None:
        options.pop("references", None)
    words = ["qrbp", "fly", scenario, "--policy" if built_in else "--controller", policy]
    for name, given in (options | {"seed": seed}).items():
        for value in given if isinstance(given, list | tuple) else [given]:
            words += [f"--{name.replace('_', '-')}", str(value)]
    return shlex.join(words)
