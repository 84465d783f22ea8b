"""`qrbp evaluate`."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from qrbp_gym import registry
from qrbp_gym.cli.support import console
from qrbp_gym.cli.support.destinations import make_folder
from qrbp_gym.cli.support.entrants import Entrants
from qrbp_gym.cli.support.missions import check_names, fail_if_any, task_keywords
from qrbp_gym.errors import InputError, PlanningError
from qrbp_gym.files.atomic import check_writable
from qrbp_gym.registry import DEFAULT_VEHICLE

if TYPE_CHECKING:
    from qrbp_gym.scoring.score import Score

_LEADERBOARD_EPISODES = 100


def command(
    context: typer.Context,
    scenario: Annotated[
        list[str] | None,
        typer.Option(
            "--scenario",
            "--mission",
            metavar="NAME|FILE",
            help="Or an environment id. May be repeated. Default: the paper's two missions.",
        ),
    ] = None,
    policy: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME|FILE.onnx", help="May be repeated. Default: the paper's three, or all on a leaderboard."
        ),
    ] = None,
    controller: console.ControllerOption = None,
    weights: console.WeightsOption = None,
    vehicle: console.VehicleOption = DEFAULT_VEHICLE,
    plant: console.PlantOption = "high-fidelity",
    force_model: console.ForceModelOption = "matched",
    conditions: Annotated[
        str | None,
        typer.Option(metavar="NAME|FILE", help="calm, gusty, harsh, field or a TOML file: gives a leaderboard."),
    ] = None,
    episodes: Annotated[
        int | None, typer.Option(min=1, help="Episodes a policy: gives a leaderboard. Default: 100, or 1 in calm air.")
    ] = None,
    mpc_episodes: console.MpcEpisodesOption = 30,
    seed: console.SeedOption = 0,
    action_mode: console.ActionModeOption = registry.DEFAULT_ACTION_MODE,
    observation: console.ObservationOption = "full",
    starts: console.StartsOption = None,
    references: console.ReferencesOption = None,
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
      qrbp evaluate --policy mine.onnx --scenario QRBP/Hover-v2
      qrbp evaluate --conditions gusty --episodes 1000
      qrbp evaluate --scenario QRBP/Track-v2 --references test --conditions gusty
      qrbp evaluate --report report.html
    """
    from qrbp_gym.disturbances.conditions import CONDITIONS, DEFAULT_CONDITIONS
    from qrbp_gym.vehicle.catalogue import load_vehicle

    leaderboard = conditions is not None or episodes is not None
    missions = scenario or list(registry.PAPER_SCENARIOS)
    check_names(missions, references)
    flown, weather = load_vehicle(vehicle), CONDITIONS.find(conditions or DEFAULT_CONDITIONS)
    episodes = episodes or (1 if weather.name == DEFAULT_CONDITIONS else _LEADERBOARD_EPISODES)
    names = policy or list(registry.POLICIES if leaderboard else registry.CASCADE_POLICIES)
    entrants = Entrants(names, controller or [], without or [], mpc_episodes, action_mode, observation, weights)
    if report is not None:
        check_writable(report)
    if logs is not None:
        make_folder(logs)

    typed = flown if console.typed_options(context, ["vehicle"]) else None
    typed = typed or (load_vehicle(entrants.vehicle) if entrants.vehicle else None)
    with console.progress_bar() as progress:
        tasks, refusals = [], []
        for each in missions:
            try:
                tasks.append(
                    task_keywords(
                        each, typed, starts, references, plant=plant, force_model=force_model, progress=progress
                    )
                )
            except PlanningError as error:
                refusals.append(str(error))
        if not tasks:
            fail_if_any(refusals)
        if report is not None and (
            any(task["scenario"] is None for task in tasks) or len({task["vehicle"] for task in tasks}) > 1
        ):
            raise InputError("--report takes missions of one vehicle, and not QRBP/Track-v2")
        groups = [entrants.scores(episodes, conditions=weather, seed=seed, progress=progress, **task) for task in tasks]
        if report is not None:
            from qrbp_gym.report.page import write_report

            write_report(
                report, [task["scenario"] for task in tasks], tasks[0]["vehicle"], plant, progress, force_model
            )

    scores = [score for group in groups for score in group]
    if logs is not None:
        _save_logs(logs, scores)
    if as_json:
        console.print_json(
            {
                "scores": [score.summary() for score in scores],
                "mpc_solves": entrants.solve_times(),
                "not_planned": refusals,
            }
        )
    else:
        _print(force_model, groups, entrants.solve_times(), {"Flight logs": logs, "Report": report})
    fail_if_any(refusals)


def _print(
    force_model: str, groups: list[list["Score"]], solves: dict[str, float] | None, written: dict[str, Path | None]
) -> None:
    from qrbp_gym.cli.tables.scores import print_leaderboard, print_scores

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


def _save_logs(folder: Path, scores: list["Score"]) -> None:
    taken: set[str] = set()
    for score in scores:
        stem = base = re.sub(r"[^\w.-]+", "_", f"{score.scenario[:50]}.{score.policy[-50:]}").lstrip(".")
        while stem.lower() in taken:
            stem = f"{base}.{len(taken)}"
        taken.add(stem.lower())
        for suffix in ("csv", "npz"):
            score.logs[0].save(folder / f"{stem}.{suffix}")
