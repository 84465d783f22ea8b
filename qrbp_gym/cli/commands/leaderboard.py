"""`qrbp leaderboard`."""

from typing import Annotated

import typer

from qrbp_gym import registry
from qrbp_gym.cli.support import console
from qrbp_gym.cli.support.entrants import Entrants
from qrbp_gym.cli.support.missions import fail_if_any, task_keywords
from qrbp_gym.errors import PlanningError
from qrbp_gym.registry import DEFAULT_VEHICLE


def command(
    policy: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="May be repeated. Default: all but mpc, which is slow.")
    ] = None,
    controller: console.ControllerOption = None,
    weights: console.WeightsOption = None,
    vehicle: console.VehicleOption = DEFAULT_VEHICLE,
    conditions: Annotated[
        str, typer.Option(metavar="NAME|FILE", help="calm, gusty, harsh, field or a TOML file.")
    ] = "gusty",
    episodes: Annotated[int, typer.Option(min=1, help="Episodes a policy, on each id.")] = 200,
    mpc_episodes: console.MpcEpisodesOption = 30,
    seed: console.SeedOption = 0,
    action_mode: console.ActionModeOption = registry.DEFAULT_ACTION_MODE,
    observation: console.ObservationOption = "full",
    precision: Annotated[str, typer.Option(metavar="NAME", help="float64 or float32.")] = "float64",
    as_json: console.JsonOption = False,
) -> None:
    """Score the policies on all seven -v2 ids, from scattered starts, and on Track-v2's test split.

    \b
      qrbp leaderboard
      qrbp leaderboard --controller my_module:make_policy --observation body
    """
    from qrbp_gym.cli.tables.scores import print_standings
    from qrbp_gym.disturbances.conditions import CONDITIONS
    from qrbp_gym.vehicle.catalogue import load_vehicle

    flown, weather = load_vehicle(vehicle), CONDITIONS.find(conditions)
    names = policy or [name for name in registry.POLICIES if name != "mpc"]
    entrants, groups, refusals = (
        Entrants(names, controller or [], [], mpc_episodes, action_mode, observation, weights),
        {},
        [],
    )
    with console.progress_bar() as progress:
        for name in (
            name for name, keywords in registry.ENVIRONMENTS.items() if keywords.get("version") == registry.VERSION
        ):
            try:
                task = task_keywords(
                    name, flown, None, ["test"], plant="high-fidelity", force_model="matched", progress=progress
                )
            except PlanningError as error:
                refusals.append(str(error))
                continue
            groups[name] = entrants.scores(
                episodes, conditions=weather, seed=seed, logs=0, precision=precision, progress=progress, **task
            )
    if as_json:
        scores = [{"environment": name} | score.summary() for name, group in groups.items() for score in group]
        console.print_json({"scores": scores, "mpc_solves": entrants.solve_times(), "not_planned": refusals})
    elif groups:
        print_standings(groups)
    fail_if_any(refusals)
