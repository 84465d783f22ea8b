"""`qrbp evaluate`."""

import functools
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from qrbp_gym import registry
from qrbp_gym.cli import console
from qrbp_gym.cli.missions import fail_if_any, plan_each
from qrbp_gym.cli.own_controller import blamed_on, load_factory
from qrbp_gym.errors import InputError, unknown_name
from qrbp_gym.files.atomic import check_writable
from qrbp_gym.registry import DEFAULT_VEHICLE

if TYPE_CHECKING:
    from qrbp_gym.scoring.score import Score

_LEADERBOARD_EPISODES = 100


def command(
    scenario: Annotated[
        list[str] | None,
        typer.Option(
            "--scenario", "--mission", metavar="NAME|FILE", help="May be repeated. Default: the paper's two missions."
        ),
    ] = None,
    policy: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="May be repeated. Default: the paper's three, or all on a leaderboard."),
    ] = None,
    controller: console.ControllerOption = None,
    vehicle: console.VehicleOption = DEFAULT_VEHICLE,
    plant: console.PlantOption = "high-fidelity",
    force_model: console.ForceModelOption = "matched",
    conditions: Annotated[
        str | None, typer.Option(metavar="NAME|FILE", help="calm, gusty, harsh or a TOML file: gives a leaderboard.")
    ] = None,
    episodes: Annotated[
        int | None, typer.Option(min=1, help="Episodes a policy: gives a leaderboard. Default: 100, or 1 in calm air.")
    ] = None,
    mpc_episodes: Annotated[int, typer.Option(min=1, help="The most episodes for mpc, which is slow.")] = 30,
    seed: console.SeedOption = 0,
    action_mode: console.ActionModeOption = registry.DEFAULT_ACTION_MODE,
    without: Annotated[
        list[str] | None,
        typer.Option(metavar="DEPARTURE", help="Fly this part of the cascade as the paper prints it. May be repeated."),
    ] = None,
    logs: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Save each first episode's flight log here, as CSV and NPZ.")
    ] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Also write our counterpart of the paper's results.")
    ] = None,
    as_json: console.JsonOption = False,
) -> None:
    """Fly missions and score the policies, beside the paper's figures.

    \b
      qrbp evaluate
      qrbp evaluate --force-model reduced
      qrbp evaluate --controller my_module:make_policy
      qrbp evaluate --conditions gusty --episodes 1000
      qrbp evaluate --report report.html
    """
    from qrbp_gym.envs.conditions import CONDITIONS, DEFAULT_CONDITIONS
    from qrbp_gym.envs.task import find_scenario
    from qrbp_gym.scoring.evaluation import evaluate
    from qrbp_gym.vehicle.catalogue import load_vehicle

    leaderboard = conditions is not None or episodes is not None
    missions = [find_scenario(each) for each in scenario or registry.PAPER_SCENARIOS]
    flown, weather = load_vehicle(vehicle), CONDITIONS.find(conditions or DEFAULT_CONDITIONS)
    episodes = episodes or (1 if weather.name == DEFAULT_CONDITIONS else _LEADERBOARD_EPISODES)
    made: list[Any] = []
    built_in = _built_in(
        policy or list(registry.POLICIES if leaderboard else registry.CASCADE_POLICIES), without or [], made
    )
    own = {reference: load_factory(reference) for reference in controller or ()}
    if report is not None:
        check_writable(report)
    if logs is not None:
        _make_folder(logs)

    groups = []
    with console.progress_bar() as progress:
        shared: dict[str, Any] = {"vehicle": flown, "plant": plant, "progress": progress}
        plans, refusals = plan_each(missions, force_model=force_model, **shared)
        for plan in plans:
            common = {"scenario": plan, "conditions": weather, "seed": seed, **shared}
            theirs = []
            for name, factory in own.items():
                with blamed_on(name):
                    theirs.append(
                        evaluate(factory=factory, name=name, episodes=episodes, action_mode=action_mode, **common)
                    )
            ours = [
                evaluate(
                    factory=make,
                    name=name,
                    episodes=min(episodes, mpc_episodes) if name == "mpc" else episodes,
                    **common,
                )
                for name, make in built_in.items()
            ]
            groups.append(ours + theirs)
        if report is not None:
            from qrbp_gym.report.page import write_report

            write_report(report, plans, flown, plant, progress, force_model)

    scores = [score for group in groups for score in group]
    if logs is not None:
        _save_logs(logs, scores)
    if as_json:
        console.print_json(
            {"scores": [score.summary() for score in scores], "mpc_solves": _solve_times(made), "not_planned": refusals}
        )
    else:
        _print(force_model, groups, _solve_times(made), {"Flight logs": logs, "Report": report})
    fail_if_any(refusals)


def _print(
    force_model: str, groups: list[list["Score"]], solves: dict[str, float] | None, written: dict[str, Path | None]
) -> None:
    from qrbp_gym.cli.score_tables import print_leaderboard, print_scores

    for group in groups:
        (print_leaderboard if any(len(score.outcomes) > 1 for score in group) else print_scores)(group)
    if force_model == "matched" and any(score.scenario in registry.PAPER_SCENARIOS for score, *_ in groups):
        console.say("This F_A* is exact, which the paper's was not. For its own experiment, add --force-model reduced.")
    if solves:
        line = "mpc: {solves:,} solves, {failures} failed; median {median_ms:.1f} ms, 99% within {p99_ms:.1f} ms"
        console.say(line.format(**solves))
    for label, path in written.items():
        if path is not None:
            console.say(f"{label}: {path}")


def _built_in(names: list[str], without: list[str], made: list[Any]) -> dict[str, Any]:
    """A factory for each named policy. What they make is added to `made`."""
    from qrbp_gym.controllers.cascade.departures import Departures
    from qrbp_gym.envs.policies import make_policy

    switched_off = {name.replace("-", "_"): False for name in without}
    for kind, given, known in (("policy", names, registry.POLICIES), ("departure", switched_off, vars(Departures()))):
        for name in given:
            if name not in known:
                raise unknown_name(kind, name, known)

    def make(name: str, env: Any) -> Any:
        options: dict[str, Any] = (
            {"departures": Departures(**switched_off)} if name in registry.CASCADE_POLICIES else {}
        )
        made.append(make_policy(name, env, **options))
        return made[-1]

    return {name: functools.partial(make, name) for name in names}


def _solve_times(policies: list[Any]) -> dict[str, float] | None:
    seconds = sorted(each for policy in policies for each in getattr(policy, "solve_times", ()))
    if not seconds:
        return None
    failures = sum(getattr(policy, "failures", 0) for policy in policies)
    quantiles = {"median_ms": seconds[len(seconds) // 2], "p99_ms": seconds[len(seconds) * 99 // 100]}
    return {"solves": len(seconds), "failures": failures} | {name: 1000 * value for name, value in quantiles.items()}


def _make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}") from error


def _save_logs(folder: Path, scores: list["Score"]) -> None:
    taken: set[str] = set()
    for score in scores:
        stem = base = re.sub(r"[^\w.-]+", "_", f"{score.scenario[:50]}.{score.policy[-50:]}").lstrip(".")
        while stem.lower() in taken:
            stem = f"{base}.{len(taken)}"
        taken.add(stem.lower())
        for suffix in ("csv", "npz"):
            score.logs[0].save(folder / f"{stem}.{suffix}")
