"""`qrbp evaluate`."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from qrbp_gym import registry
from qrbp_gym.cli.support import console
from qrbp_gym.cli.support.destinations import check_picture, make_folder, save_picture
from qrbp_gym.cli.support.entrants import Entrants
from qrbp_gym.cli.support.missions import check_names, fail_if_any, task_keywords
from qrbp_gym.errors import InputError, PlanningError
from qrbp_gym.files.atomic import check_writable
from qrbp_gym.registry import DEFAULT_VEHICLE

if TYPE_CHECKING:
    from qrbp_gym.scoring.score import Score

_LEADERBOARD_EPISODES, _PLOTTED_EPISODES, _LOGGED_FAILURES = 100, 30, 100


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
    without: console.WithoutOption = None,
    logs: Annotated[
        Path | None,
        typer.Option(
            metavar="FOLDER", help="Save flight logs here, as CSV and NPZ: each first episode and the failures."
        ),
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE.png", help="Draw the policies' errors against time. Or .svg, or .pdf.")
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
      qrbp evaluate --plot errors.png --report report.html
    """
    from qrbp_gym.disturbances.conditions import CONDITIONS, DEFAULT_CONDITIONS
    from qrbp_gym.vehicle.catalogue import load_vehicle

    leaderboard = conditions is not None or episodes is not None
    missions = scenario or list(registry.PAPER_SCENARIOS)
    check_names(missions, references)
    flown, weather = load_vehicle(vehicle), CONDITIONS.find(conditions or DEFAULT_CONDITIONS)
    episodes = episodes or (1 if weather.name == DEFAULT_CONDITIONS else _LEADERBOARD_EPISODES)
    policies = policy or list(registry.POLICIES if leaderboard else registry.CASCADE_POLICIES)
    entrants = Entrants(policies, controller or [], without or [], mpc_episodes, action_mode, observation, weights)
    if report is not None:
        check_writable(report)
    if plot is not None:
        check_picture(plot)
    if logs is not None:
        make_folder(logs)

    typed = flown if console.typed_options(context, ["vehicle"]) else None
    typed = typed or (load_vehicle(entrants.vehicle) if entrants.vehicle else None)
    with console.progress_bar() as progress:
        tasks, names, refusals = [], [], []
        for each in missions:
            try:
                tasks.append(
                    task_keywords(
                        each, typed, starts, references, plant=plant, force_model=force_model, progress=progress
                    )
                )
                names.append(each)
            except PlanningError as error:
                refusals.append(str(error))
        if not tasks:
            fail_if_any(refusals)
        if report is not None and (
            any(task["scenario"] is None for task in tasks) or len({task["vehicle"] for task in tasks}) > 1
        ):
            raise InputError("--report takes missions of one vehicle, and not QRBP/Track-v2")
        kept = {"logs": _PLOTTED_EPISODES if plot else 1, "failure_logs": _LOGGED_FAILURES if logs else 0}
        groups = [
            entrants.scores(episodes, conditions=weather, seed=seed, progress=progress, **kept, **task)
            for task in tasks
        ]
        if plot is not None:
            from qrbp_gym.report.errors_figure import errors_figure

            save_picture(plot, errors_figure(groups))
        if report is not None:
            from qrbp_gym.report.page import write_report

            own = [entrants.own_scores(1, progress=progress, **task | {"starts": "trim"}) for task in tasks]
            write_report(
                report, [task["scenario"] for task in tasks], tasks[0]["vehicle"], plant, progress, force_model, own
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
        _print_scores(context, names, groups, entrants.vehicle)
        _print_notes(force_model, groups, entrants.solve_times(), {"Flight logs": logs, "Plot": plot, "Report": report})
    fail_if_any(refusals)


def _print_scores(
    context: typer.Context, scenarios: list[str], groups: list[list["Score"]], brought: str | None
) -> None:
    from qrbp_gym.cli.tables.failures import print_failures
    from qrbp_gym.cli.tables.scores import print_leaderboard, print_scores

    further = {"vehicle": brought} if brought and not console.typed_options(context, ["vehicle"]) else {}
    for scenario, group in zip(scenarios, groups, strict=True):
        (print_leaderboard if any(len(score.outcomes) > 1 for score in group) else print_scores)(group)
        for score in group:
            print_failures(
                context, scenario, score, 1 if len(group) > 1 and score.policy in registry.POLICIES else 3, **further
            )


def _print_notes(
    force_model: str, groups: list[list["Score"]], solves: dict[str, float] | None, written: dict[str, Path | None]
) -> None:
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
        failed = {
            f"{stem}.seed-{each.seed}": each.log for each in score.failures if each.log and len(score.outcomes) > 1
        }
        for name, log in ({stem: score.logs[0]} | failed).items():
            for suffix in ("csv", "npz"):
                log.save(folder / f"{name}.{suffix}")
        if len(score.failures) > _LOGGED_FAILURES:
            console.warn(
                f"{score.policy} failed {len(score.failures):,} times: the worst {_LOGGED_FAILURES} are logged."
            )
