"""Scoring every combination of missions, vehicles and policies, on any executor."""

import contextlib
import itertools
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor, Future, ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qrbp_gym import registry
from qrbp_gym.aliases import PathLike, Progress, no_progress
from qrbp_gym.disturbances.conditions import CONDITIONS
from qrbp_gym.envs.task.custom import TracedFunction
from qrbp_gym.envs.task.keywords import Scenario, brought_by, find_scenario, id_keywords
from qrbp_gym.errors import InputError
from qrbp_gym.kernels.runtime.cores import available_cores, checked_threads
from qrbp_gym.registry import DEFAULT_VEHICLE
from qrbp_gym.scoring.evaluation import Factory, evaluate
from qrbp_gym.scoring.score import Score
from qrbp_gym.vehicle.catalogue import load_vehicle
from qrbp_gym.vehicle.description import Vehicle

_UNCHOSEN = (DEFAULT_VEHICLE,)


@dataclass(frozen=True, eq=False)
class SweepResult:
    """One job of a sweep, by the items that it was given: its `score`, or else the `error` that stopped it.

    Examples:
        >>> (result,) = qrbp_gym.sweep(["nowhere"], policies=["feedforward"])
        >>> result.scenario, result.score
        ('nowhere', None)
    """

    scenario: Scenario
    vehicle: Vehicle | PathLike
    policy: str | Factory
    score: Score | None
    error: str | None


def sweep(
    scenarios: Iterable[Scenario] = registry.PAPER_SCENARIOS,
    vehicles: Iterable[Vehicle | PathLike] = _UNCHOSEN,
    policies: Iterable[str | Factory] = tuple(registry.CASCADE_POLICIES),
    *,
    executor: Executor | None = None,
    num_threads: int | None = None,
    progress: Progress = no_progress,
    **keywords: Any,
) -> list[SweepResult]:
    """`evaluate` for each combination, in the order of `itertools.product`. A failed job loses no other.

    Args:
        scenarios: As `evaluate` takes them. An environment id brings its own defaults.
        vehicles: Names, files or `Vehicle`s. If left out, an id flies its own.
        policies: Built-in ones' names, or functions `factory(env)` that the workers can unpickle.
        executor: Any `concurrent.futures.Executor`, such as a Dask client's `get_executor()`. By default, local
            processes.
        num_threads: The cores that local processes share, by default all. On your executor it is each job's.
        progress: Called with a label, the parts done and their total.
        **keywords: For `evaluate`.

    Examples:
        >>> results = qrbp_gym.sweep(["hover", "nowhere"], policies=["feedforward"])
        >>> results[0].score.success_rate, results[1].error[:28]
        (1.0, 'InputError: unknown scenario')
    """
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError(f"executor should be a concurrent.futures.Executor, not {type(executor).__name__}")
    if executor is not None and not isinstance(executor, Executor) and hasattr(executor, "get_executor"):
        executor = executor.get_executor()  # a Dask client, whose own futures are of another kind
    keywords.setdefault("logs", 0)
    cores = checked_threads(num_threads) or available_cores()
    if "conditions" in keywords:
        keywords["conditions"] = CONDITIONS.find(keywords["conditions"])
    if isinstance(keywords.get("references"), list | tuple):
        keywords["references"] = [*map(find_scenario, keywords["references"])]
    for name, trace in (("reward", TracedFunction.reward), ("ending", TracedFunction.ending)):
        if name in keywords:  # a lambda does not pickle
            keywords[name] = trace(keywords[name])
    jobs: list[Any] = list(itertools.product(*map(_as_list, (scenarios, vehicles, policies))))
    results: dict[int, Score | BaseException] = {}
    calls = {}
    for index, (scenario, vehicle, policy) in enumerate(jobs):
        # Workers share neither this process's registries nor, on a cluster, its files.
        try:
            chosen = {"policy" if isinstance(policy, str) else "factory": policy}
            own = id_keywords(scenario)
            if vehicles is _UNCHOSEN and "vehicle" in (brought := brought_by(scenario)):
                jobs[index] = scenario, (vehicle := brought["vehicle"]), policy
            found = {"scenario": scenario if own else find_scenario(scenario), "vehicle": load_vehicle(vehicle)}
            calls[index] = {**found, **chosen, **keywords}
        except InputError as error:
            results[index] = error

    def run(chosen: Mapping[int, dict[str, Any]]) -> None:
        with contextlib.ExitStack() as stack:
            workers = min(cores, len(chosen))
            pool = executor or stack.enter_context(ProcessPoolExecutor(workers))
            threads = {"num_threads": num_threads if executor else cores // workers}
            futures = {_submit(pool, call | threads): index for index, call in chosen.items()}
            stack.callback(lambda: [future.cancel() for future in futures])
            for future in as_completed(futures):
                failure = RuntimeError("cancelled") if future.cancelled() else future.exception()
                results[futures[future]] = future.result() if failure is None else failure
                progress("Sweeping", len(results), len(jobs))

    if calls:
        run(calls)
    # A worker that dies takes its whole pool along, so each job lost that way gets a pool of its own.
    for index in calls if executor is None else ():
        if isinstance(results[index], BrokenProcessPool):
            run({index: calls[index]})
    return [_result(job, results[index]) for index, job in enumerate(jobs)]


def _as_list(items: Any) -> list[Any]:
    alone = isinstance(items, str | Path | Mapping) or hasattr(items, "save") or not isinstance(items, Iterable)
    return [items] if alone else list(items)


def _submit(pool: Executor, call: dict[str, Any]) -> Future[Score]:
    try:
        return pool.submit(evaluate, **call)
    except Exception as error:
        refused: Future[Score] = Future()
        refused.set_exception(error)
        return refused


def _result(job: tuple[Scenario, Vehicle | PathLike, str | Factory], result: Score | BaseException) -> SweepResult:
    if isinstance(result, BaseException):
        return SweepResult(*job, None, f"{type(result).__name__}: {result}")
    return SweepResult(*job, result, None)
