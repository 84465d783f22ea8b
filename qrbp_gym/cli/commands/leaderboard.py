"""`qrbp leaderboard`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from qrbp_gym import registry
from qrbp_gym.cli.support import console
from qrbp_gym.cli.support.entrants import Entrants
from qrbp_gym.cli.support.missions import fail_if_any, task_keywords
from qrbp_gym.errors import PlanningError
from qrbp_gym.registry import DEFAULT_VEHICLE

if TYPE_CHECKING:
    from qrbp_gym.scoring.score import Score

_HEADLINE = ("harsh", "field", "gusty")


def command(
    context: typer.Context,
    policy: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="May be repeated. Default: all but mpc, which is slow.")
    ] = None,
    controller: console.ControllerOption = None,
    weights: console.WeightsOption = None,
    vehicle: console.VehicleOption = DEFAULT_VEHICLE,
    conditions: Annotated[
        str,
        typer.Option(
            metavar="NAME|FILE", help="A preset or a TOML file. Default: harsh, field and gusty; with --json, gusty."
        ),
    ] = "gusty",
    episodes: Annotated[int, typer.Option(min=1, help="Episodes a policy, on each id.")] = 200,
    mpc_episodes: console.MpcEpisodesOption = 30,
    seed: console.SeedOption = 0,
    action_mode: console.ActionModeOption = registry.DEFAULT_ACTION_MODE,
    observation: console.ObservationOption = "full",
    precision: console.PrecisionOption = "float64",
    integrator: Annotated[str, typer.Option(metavar="NAME", help="fast or rk4.")] = "fast",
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

    chosen = as_json or console.typed_options(context, ["conditions"])
    airs = {each: CONDITIONS.find(each) for each in ([conditions] if chosen else _HEADLINE)}
    names = policy or [name for name in registry.POLICIES if name != "mpc"]
    entrants = Entrants(names, controller or [], [], mpc_episodes, action_mode, observation, weights)
    flown = load_vehicle(vehicle if console.typed_options(context, ["vehicle"]) else entrants.vehicle or vehicle)
    tables: list[dict[str, list[Score]]] = [{} for _ in airs]
    refusals = []
    with console.progress_bar() as progress:
        common: dict[str, Any] = {"seed": seed, "logs": 0, "precision": precision, "progress": progress}
        for name in (name for name, each in registry.ENVIRONMENTS.items() if each.get("version") == registry.VERSION):
            try:
                task = task_keywords(
                    name, flown, None, ["test"], plant="high-fidelity", force_model="matched", progress=progress
                )
            except PlanningError as error:
                refusals.append(str(error))
                continue
            for table, air in zip(tables, airs.values(), strict=True):
                table[name] = entrants.scores(episodes, conditions=air, **common, **task | {"integrator": integrator})
    if as_json:
        scores = [{"environment": name} | score.summary() for name, group in tables[0].items() for score in group]
        console.print_json({"scores": scores, "mpc_solves": entrants.solve_times(), "not_planned": refusals})
    else:
        brought = {"vehicle": entrants.vehicle} if entrants.vehicle and flown.name == entrants.vehicle else {}
        for given, table in zip(airs, tables, strict=True):
            if table:
                print_standings(table)
                _print_weakest(context, table, conditions=given, references="test", **brought)
    fail_if_any(refusals)


def _print_weakest(context: typer.Context, table: dict[str, list["Score"]], **further: Any) -> None:
    """Each policy's failures on the id where it has most."""
    from qrbp_gym.cli.tables.failures import print_failures

    for column in zip(*table.values(), strict=True):
        name, score = max(zip(table, column, strict=True), key=lambda each: len(each[1].failures))
        print_failures(context, name, score, 1, f" of {name}", **further)
