"""Flying a policy through `env.step`, and scoring it."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import gymnasium as gym
import numpy as np

from qrbp_gym.aliases import Array, Progress, no_progress
from qrbp_gym.controllers.shared.policy import BuiltIn
from qrbp_gym.envs.base import Simulated, simulator_of
from qrbp_gym.envs.policies import make_policy
from qrbp_gym.envs.single import QrbpEnv
from qrbp_gym.envs.task.keywords import Scenario, brought_by, id_keywords
from qrbp_gym.envs.vector import QrbpVectorEnv
from qrbp_gym.errors import InputError, check_count
from qrbp_gym.kernels.runtime.cores import checked_threads
from qrbp_gym.onboard.context import PolicyContext
from qrbp_gym.registry import VERSION
from qrbp_gym.scoring.failures.causes import Failure, worst_first
from qrbp_gym.scoring.failures.shared import shared_by_failures
from qrbp_gym.scoring.recorder import Recorder
from qrbp_gym.scoring.score import METRICS, Score

MAX_EPISODES = 10**6
_LARGEST_BATCH, _MOST_LOGGED_ROWS = 4096, 500_000
_STEPS_A_REPORT = 25

Act = Callable[[Array], Any]
Factory = Callable[[Any], Act]


class _OnDemand(QrbpEnv):
    _COMPILES_AT_ONCE = False


def evaluate(
    policy: str | Act | None = None,
    scenario: Scenario | gym.Env[Any, Any] = "hover-to-forward",
    *,
    factory: Factory | None = None,
    name: str | None = None,
    episodes: int = 1,
    seed: int = 0,
    options: Mapping[str, Any] | None = None,
    logs: int = 1,
    failure_logs: int = 0,
    num_threads: int | None = None,
    progress: Progress = no_progress,
    **keywords: Any,
) -> Score:
    """Score a policy on a mission, over episodes seeded `seed`, `seed + 1`, and so on.

    Args:
        policy: A built-in policy's name, or any callable from an observation to an action. Its `reset()`, if it has
            one, is called before each episode. If its attribute `batched` is true, it is given all episodes at once,
            one row each. A built-in policy that is handed in brings the vehicle, step and action mode that it was made
            for.
        scenario: A registered name, a file, a `Mission` or a `Plan`, each flown from `"trim"`. Or an environment id,
            which brings its own defaults; or an environment, whose settings are copied. A plan for a built-in vehicle
            brings that vehicle.
        factory: In place of `policy`: `factory(env)` makes one.
        name: The policy's, in the score.
        episodes: At most a million.
        seed: The first episode's.
        options: For `reset`. An offset may have one row an episode.
        logs: How many of the first episodes to keep in `Score.logs`.
        failure_logs: How many of the worst `Score.failures` keep their `log`.
        num_threads: By default, as many cores as the episodes keep busy.
        progress: Called with a label, the parts done and their total.
        **keywords: For the environment. Here `stop_on_failure` is false by default, so that all policies' errors cover
            the same flight.

    Examples:
        >>> score = qrbp_gym.evaluate("feedforward", "hover-to-forward")
        >>> score.outcomes, round(float(score.max_position_error[0]), 2)
        (('success',), 0.04)
    """
    episodes = check_count("episodes", episodes, MAX_EPISODES)
    logs, seed = check_count("logs", logs, least=0), check_count("seed", seed, least=0)
    failure_logs = check_count("failure_logs", failure_logs, least=0)
    if (policy is None) == (factory is None):
        raise InputError("give evaluate a policy or a factory, and not both")
    keywords = {
        "version": VERSION,
        "starts": "trim",
        **(id_keywords(scenario) or {"scenario": scenario} if "vehicle" in keywords else brought_by(scenario)),
        **_brought(BuiltIn.context_of(policy)),
        **_settings(scenario),
        "stop_on_failure": False,
        **keywords,
    }
    if isinstance(policy, str):  # the flights are the same, whatever is observed of them
        keywords["observation"] = "full"
    env = _OnDemand(**keywords)
    simulator = simulator_of(env)
    simulator.threads = checked_threads(num_threads)  # `make_policy` looks here, in a factory too
    act = factory(env) if factory else make_policy(policy, env) if isinstance(policy, str) else policy
    if not callable(act):
        raise InputError(f"a policy should be callable, but this one is {type(act).__name__}")
    _check_suits(BuiltIn.context_of(act), simulator.task.context)
    name = name or _name_of(factory or policy)
    task = simulator.task
    label = f"{name} on {task.context.plan.mission.name}"
    metrics, outcomes, flights, drawn, steps = [], [], [], [], task.context.steps
    failures: list[Failure] = []
    # Any member may fail, so to keep the failures' logs it takes them all.
    largest = min(max(_MOST_LOGGED_ROWS // steps, 1), _LARGEST_BATCH) if failure_logs else _LARGEST_BATCH
    for first, flown in _environments(env, keywords, episodes, largest if getattr(act, "batched", False) else 1):
        count = getattr(flown, "num_envs", 1)
        kept = range(min(logs - first, count))

        def report(step: int, first: int = first, count: int = count) -> None:
            progress(label, first * steps + step * count, episodes * steps)

        logged = count if failure_logs else len(kept)
        recorder = _fly(flown, act, seed + first, _share(options, first, count, episodes), logged, report)
        report(steps)
        metrics.append(recorder.metrics())
        drawn.append(recorder.drawn)
        outcomes += recorder.outcomes()
        flights += recorder.logs(name, seed + first, kept)
        failures += recorder.failures(seed + first)
        if failure_logs:
            failures = _with_logs(failures, failure_logs, recorder, name, seed + first)
    env.close()
    draws = {words: np.concatenate([part[words] for part in drawn]) for words in drawn[0]}
    return Score(
        policy=name,
        scenario=task.context.plan.mission.name,
        vehicle=env.vehicle.name,
        plant=env.plant.name,
        conditions=task.conditions.name,
        seed=seed,
        duration=float(np.mean([plan.duration for plan in env.references])),
        outcomes=tuple(outcomes),
        logs=tuple(flights),
        failures=tuple(failures),
        failures_share=shared_by_failures(draws, np.array(outcomes) != "success"),
        **{metric: np.concatenate([part[metric] for part in metrics]) for metric in METRICS},
    )


def _with_logs(failures: list[Failure], most: int, recorder: Recorder, name: str, first_seed: int) -> list[Failure]:
    """The worst keep their logs, or get them from the run that began at `first_seed`. The rest lose theirs."""
    worst = worst_first(failures)[:most]
    members = [each.seed - first_seed for each in worst if each.seed >= first_seed]
    logs = {each.seed: each.log for each in worst} | {log.seed: log for log in recorder.logs(name, first_seed, members)}
    return [replace(each, log=logs.get(each.seed)) if each.log or each.seed in logs else each for each in failures]


def _brought(context: PolicyContext | None) -> dict[str, Any]:
    if context is None:
        return {}
    return {
        "vehicle": context.plant.vehicle,
        "dt": context.plant.dt,
        "integrator": context.plant.integrator,
        "action_mode": context.action_mode,
    }


def _check_suits(made_for: PolicyContext | None, flown: PolicyContext) -> None:
    """Another vehicle or plant is a fair trial of a built-in policy, and another plan may be one."""
    if made_for is None:
        return
    if made_for.action_mode != flown.action_mode:
        raise InputError(f"action_mode is {flown.action_mode!r}, but this policy was made for {made_for.action_mode!r}")
    if len(flown.plans) > 1 and made_for.plan.fingerprint != flown.plan.fingerprint:
        warnings.warn("this policy was made for other references than those that it flies", stacklevel=3)
        return
    theirs, ours = ((each.plan.mission.name, each.plan.mission.heading, each.plant.dt) for each in (made_for, flown))
    if theirs != ours:
        said = (f"{name!r} at heading {heading:g} and dt {dt:g}" for name, heading, dt in (theirs, ours))
        warnings.warn("this policy was made for {}, and keeps that plan while it flies {}".format(*said), stacklevel=3)


def _settings(scenario: Any) -> dict[str, Any]:
    if not hasattr(scenario, "unwrapped"):
        return {}
    if not isinstance(scenario, Simulated):
        raise InputError("evaluate would fly without that environment's wrappers: pass env.unwrapped to accept this")
    return simulator_of(scenario).task.keywords()


def _name_of(policy: object) -> str:
    policy = getattr(policy, "func", policy)  # a functools.partial has no name of its own
    return policy if isinstance(policy, str) else getattr(policy, "__name__", type(policy).__name__)


def _environments(
    env: QrbpEnv, keywords: dict[str, Any], episodes: int, largest: int
) -> Iterator[tuple[int, QrbpEnv | QrbpVectorEnv]]:
    """Each run's first episode, and what flies it."""
    if min(largest, episodes) == 1:
        yield from ((first, env) for first in range(episodes))
        return
    simulator = simulator_of(env)
    keywords = {"version": keywords["version"], "num_threads": simulator.threads} | simulator.task.keywords()
    for first in range(0, episodes, largest):
        yield first, QrbpVectorEnv(min(largest, episodes - first), autoreset_mode="Disabled", **keywords)


def _share(options: Mapping[str, Any] | None, first: int, count: int, episodes: int) -> dict[str, Any]:
    """An offset may have one row an episode."""
    return {
        name: value[first : first + count] if np.shape(value) == (episodes, 3) else value
        for name, value in (options or {}).items()
    }


def _fly(
    env: QrbpEnv | QrbpVectorEnv, act: Act, seed: int, options: dict[str, Any], logs: int, report: Callable[[int], None]
) -> Recorder:
    observation, _ = env.reset(seed=seed, options=options)
    getattr(act, "reset", lambda: None)()
    simulator = simulator_of(env)
    recorder = Recorder(simulator, logs)
    needs_row = observation.ndim == 1 and getattr(act, "batched", False)
    live = np.ones(getattr(env, "num_envs", 1), dtype=bool)
    for step in range(simulator.task.context.steps):
        if step % _STEPS_A_REPORT == 0:
            report(step)
        observation, reward, terminated, _, _ = env.step(act(observation[None])[0] if needs_row else act(observation))
        recorder.add(np.atleast_1d(reward), live)
        live = live & np.logical_not(terminated)
        if not live.any():
            break
    recorder.flush()
    return recorder
