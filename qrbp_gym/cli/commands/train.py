"""`qrbp train`."""

import functools
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from qrbp_gym.aliases import Progress
from qrbp_gym.cli.support import console
from qrbp_gym.cli.support.missions import check_names, task_keywords
from qrbp_gym.errors import InputError
from qrbp_gym.files.atomic import check_writable
from qrbp_gym.registry import DEFAULT_VEHICLE

if TYPE_CHECKING:
    from qrbp_gym.training.loop import Checkpoint

_UPDATES, _UPDATES_TO_HOLD, _UPDATES_A_TASK = 6000, 200, 600


def command(
    context: typer.Context,
    scenario: Annotated[
        list[str] | None,
        typer.Option(
            "--scenario",
            "--mission",
            metavar="ID|NAME|FILE",
            help="A -v2 id or a mission. May be repeated, for one network. Default: the shipped network's tasks.",
        ),
    ] = None,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE.npz", help="The weights.")] = Path(
        "policy.npz"
    ),
    curve: Annotated[
        Path | None, typer.Option("--plot", metavar="FILE.png", help="The learning curve. Default: beside the weights.")
    ] = None,
    vehicle: console.VehicleOption = DEFAULT_VEHICLE,
    conditions: Annotated[
        str,
        typer.Option(
            metavar="NAME|FILE",
            help="It also trains in weaker and stronger wind, and in calm air. With neither this nor --scenario, in "
            "harsh and field too.",
        ),
    ] = "gusty",
    dt: Annotated[float, typer.Option(metavar="SECONDS", help="The step at which it will fly.")] = 0.01,
    references: console.ReferencesOption = None,
    seed: Annotated[int, typer.Option(min=0, max=10**6, help="Of the first weights, and of the training flights.")] = 0,
    updates: Annotated[
        int | None, typer.Option(min=1, help="Default: 200 to hold a hover or a cruise, and up to 6,000 for more.")
    ] = None,
    episodes: Annotated[int, typer.Option(min=1, help="For the final score, on each task.")] = 500,
    threads: Annotated[
        int | None, typer.Option(min=1, help="Default: every core. The weights do not depend on it.")
    ] = None,
    as_json: console.JsonOption = False,
) -> None:
    """Train the learned policy through the simulator's gradients, and score it on seeds that it has not seen.

    Fly it with make_policy("learned", env, weights=FILE), or with --weights. Ctrl-C keeps the best weights so far.

    \b
      qrbp train --scenario QRBP/Hover-v2
      qrbp train --vehicle mini-2-v2 --output mini.npz
    """
    from qrbp_gym.disturbances.conditions import CONDITIONS
    from qrbp_gym.envs.task.keywords import brought_by, id_keywords, make_task
    from qrbp_gym.kernels.runtime.cores import available_cores
    from qrbp_gym.training import curriculum
    from qrbp_gym.training.loop import train
    from qrbp_gym.vehicle.catalogue import load_vehicle

    names, curve = scenario or list(curriculum.SHIPPED_TASKS), curve or output.with_suffix(".png")
    check_names(names, references)
    if released := [name for name in names if id_keywords(name).get("version") == 0]:
        raise InputError(f"{released[0]} always starts alike, so there is nothing to learn on it: use -v2")
    for flag, path, suffix in (("--output", output, ".npz"), ("--plot", curve, ".png")):
        check_writable(path)
        if path.suffix.lower() != suffix:
            raise InputError(f"{path}: the name after {flag} should end in {suffix}")
    if not console.typed_options(context, ["vehicle"]):
        vehicle = brought_by(names[0]).get("vehicle", vehicle)
    flown, weather = load_vehicle(vehicle), CONDITIONS.find(conditions)
    as_shipped = not (scenario or console.typed_options(context, ["conditions"]))
    airs = curriculum.hard_air() if as_shipped else curriculum.around(weather)
    checks: list[Checkpoint] = []
    try:
        with console.progress_bar() as progress:
            planning: dict[str, Any] = {"plant": "high-fidelity", "force_model": "matched", "progress": progress}
            settings: dict[str, dict[str, Any]] = {
                name: task_keywords(name, flown, "scattered", references, **planning)
                | {"conditions": weather, "dt": dt}
                for name in dict.fromkeys(names)
            }
            tasks = [make_task(**settings[name], action_mode="thrust-rates") for name in names]
            tasks += [] if scenario else curriculum.practice(tasks[0])
            holds = all(task.rules == "mission" and task.context.plan.mission.goal is None for task in tasks)
            updates = updates or (
                min(_UPDATES, (_UPDATES_TO_HOLD if holds else _UPDATES_A_TASK) * len(settings))
                if scenario
                else _UPDATES
            )
            for check in train(tasks, airs, updates, seed, threads or available_cores(), progress):
                checks.append(check)
    except KeyboardInterrupt:
        if checks:
            best = min(checks, key=lambda check: check.position_error)
            _save(best, checks, flown.name, output, curve)
            console.warn(f"Stopped. The weights of update {best.updates:,}, the best so far, are in {output}.")
        raise
    _save(checks[-1], checks, flown.name, output, curve)
    with console.progress_bar() as progress:
        scores = {
            name: _score(checks[-1], each, episodes, references is None, threads, progress)
            for name, each in settings.items()
        }
    _report(scores, checks[-1], output, curve, as_json)


def _save(chosen: "Checkpoint", checks: list["Checkpoint"], vehicle: str, output: Path, curve: Path) -> None:
    chosen.network.save(output)
    from qrbp_gym.training.curve import draw_curve

    draw_curve(checks, vehicle, curve)


def _score(
    check: "Checkpoint", settings: dict[str, Any], episodes: int, on_test: bool, threads: int | None, progress: Progress
) -> Any:
    from qrbp_gym.envs.policies import make_policy
    from qrbp_gym.scoring.evaluation import evaluate

    unseen: dict[str, Any] = {"references": "test"} if on_test and "references" in settings else {}
    factory = functools.partial(make_policy, "learned", weights=check.network)
    return evaluate(
        factory=factory,
        name="learned",
        episodes=episodes,
        logs=0,
        num_threads=threads,
        progress=progress,
        **settings | unseen,
    )


def _report(scores: dict[str, Any], last: "Checkpoint", output: Path, curve: Path, as_json: bool) -> None:
    from qrbp_gym.cli.tables.scores import print_standings

    if as_json:
        effort = {"updates": last.updates, "steps": last.steps, "seconds": last.seconds}
        summaries = [{"environment": name} | score.summary() for name, score in scores.items()]
        console.print_json({"scores": summaries, **effort, "weights": str(output), "plot": str(curve)})
        return
    print_standings({name: [score] for name, score in scores.items()})
    console.say(f"{last.updates:,} updates, {last.steps / 1e6:,.0f} M steps, {last.seconds:.0f} s")
    console.say(f"Weights: {output}\nPlot: {curve}")
