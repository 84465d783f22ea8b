"""`qrbp stability`."""

import textwrap
from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated, Any

import typer

from qrbp_gym import registry
from qrbp_gym.cli.support import console
from qrbp_gym.cli.support.missions import fail_if_any, plan_each
from qrbp_gym.errors import InputError
from qrbp_gym.registry import DEFAULT_VEHICLE

if TYPE_CHECKING:
    from qrbp_gym.analysis.study import Stability
    from qrbp_gym.report.findings import Finding

_FOR_FLYING = ("scenario", "vehicle", "plant", "force_model", "flights", "seed")


def command(
    context: typer.Context,
    scenario: Annotated[
        list[str] | None,
        typer.Option(
            "--scenario", "--mission", metavar="NAME|FILE", help="May be repeated. Default: both transitions."
        ),
    ] = None,
    vehicle: console.VehicleOption = DEFAULT_VEHICLE,
    plant: console.PlantOption = "high-fidelity",
    force_model: console.ForceModelOption = "matched",
    omega_n: Annotated[
        float | None, typer.Option(help="The outer loop's natural frequency, rad/s. Default: each mission's own.")
    ] = None,
    zeta: Annotated[float | None, typer.Option(help="Its damping ratio. Default: each mission's own.")] = None,
    flights: Annotated[int, typer.Option(help="Flights of each plan, for the uncertainty bound.")] = 24,
    seed: Annotated[int, typer.Option(min=0, help="Draws those flights' gains and starts.")] = 0,
    alpha0: Annotated[float | None, typer.Option(help="To calculate only: α0 of the uncertainty bound, N.")] = None,
    alpha1: Annotated[float | None, typer.Option(help="To calculate only: α1, N s/m.")] = None,
    mass: Annotated[float | None, typer.Option(help="To calculate only: the mass, kg.")] = None,
    as_json: console.JsonOption = False,
) -> None:
    """Run the paper's stability analysis on your gains and vehicle.

    It fits the uncertainty bound to many flights, starts each mission outside the set Ω_c, and finds the
    upper limit on the gains. Given --alpha0, --alpha1, --mass, --omega-n and --zeta, it flies nothing and only
    calculates the bounds. For plots, see `qrbp evaluate --report`.

    \b
      qrbp stability
      qrbp stability --scenario cruise --omega-n 2 --zeta 0.9
      qrbp stability --alpha0 54.61 --alpha1 8.53 --mass 9.07 --omega-n 3 --zeta 0.7071
    """
    if (alpha0, alpha1, mass) != (None, None, None):
        given = {"alpha0": alpha0, "alpha1": alpha1, "mass": mass, "omega_n": omega_n, "zeta": zeta}
        _calculate(context, given, as_json)
        return
    from qrbp_gym.analysis.study import analyse_stability, check_settings
    from qrbp_gym.envs.task.keywords import find_scenario
    from qrbp_gym.vehicle.catalogue import load_vehicle

    check_settings(flights, seed, omega_n=omega_n, zeta=zeta)
    missions, flown = [find_scenario(each) for each in scenario or registry.PAPER_SCENARIOS], load_vehicle(vehicle)
    with console.progress_bar() as progress:
        plans, refusals = plan_each(missions, vehicle=flown, plant=plant, force_model=force_model, progress=progress)
        found = analyse_stability(
            plans,
            vehicle=flown,
            plant=plant,
            force_model=force_model,
            omega_n=omega_n,
            zeta=zeta,
            flights=flights,
            seed=seed,
            progress=progress,
        )
    if as_json:
        console.print_json(found.summary() | {"not_planned": refusals})
    else:
        _print_study(found)
    fail_if_any(refusals)


def _calculate(context: typer.Context, given: dict[str, Any], as_json: bool) -> None:
    from qrbp_gym.analysis.bounds import stability_bounds

    if missing := [f"--{name.replace('_', '-')}" for name, value in given.items() if value is None]:
        raise InputError(f"to calculate the bounds, also give {', '.join(missing)}")
    if typed := console.typed_options(context, _FOR_FLYING):
        raise InputError(f"{typed[0]} has no use with --alpha0, --alpha1 and --mass, which fly nothing")
    bounds = stability_bounds(**given)
    if as_json:
        console.print_json(bounds.summary())
        return
    console.say("If ‖ΔF_A‖ ≤ α0 + α1 ‖ė‖, and thrust and attitude follow their commands at once:")
    for statement in bounds.statements():
        console.say(f"- {statement}")


def _print_study(found: "Stability") -> None:
    from qrbp_gym.report import findings

    _print(
        f"The uncertainty bound: {found.vehicle.name}, {found.plant} plant",
        findings.uncertainty_findings(found.uncertainty),
    )
    for each in found.missions:
        title = f"{each.plan.mission.name}, at ω_n = {each.bounds.omega_n:g} and ζ = {each.bounds.zeta:g}"
        bounds = " ".join(each.bounds.statements())
        _print(title, [bounds, *findings.recovery_findings(each), *findings.limit_findings(each.gain_limits)])


def _print(title: str, findings: Iterable["Finding"]) -> None:
    console.say(f"{title}\n{'=' * len(title)}")
    for finding in findings:
        if isinstance(finding, str):
            console.say(textwrap.fill(finding, 96) + "\n")
        else:
            console.print_table(finding.title, finding.header, finding.rows, finding.text_columns)
