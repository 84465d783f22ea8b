"""`qrbp plan`."""

import itertools
import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from qrbp_gym.cli.support import console
from qrbp_gym.errors import InputError
from qrbp_gym.files.atomic import atomic_file, check_writable
from qrbp_gym.registry import DEFAULT_VEHICLE

if TYPE_CHECKING:
    from qrbp_gym.planning.energy import EnergyBudget
    from qrbp_gym.planning.plan import Plan


def command(
    mission: Annotated[
        str,
        typer.Argument(
            metavar="MISSION",
            help="A registered scenario; a TOML, .plan or .waypoints file; a CSV of a path; or a saved plan to plot.",
        ),
    ],
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="FILE.npz", help="NPZ or CSV. Default: a new file here, named after the mission."
        ),
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE.png", help="PNG, SVG or PDF. Default: a new PNG beside the plan.")
    ] = None,
    wind: Annotated[
        tuple[float, float] | None,
        typer.Option(metavar="SPEED HEADING", help="The forecast, in m/s and rad: where it blows to, from x toward y."),
    ] = None,
    vehicle: console.VehicleOption = DEFAULT_VEHICLE,
    plant: console.PlantOption = "high-fidelity",
    force_model: console.ForceModelOption = "matched",
    as_json: console.JsonOption = False,
) -> None:
    """Plan a mission in the least time or energy, then save the plan and plot it.

    Any command or environment takes the saved plan as its scenario. A mission with no plan exits with 1, as does one
    that would empty the battery.

    \b
      qrbp plan hover-to-forward
      qrbp plan my-mission.toml --output plan.npz --plot plan.png
      qrbp plan survey.plan --wind 4 1.57 --output survey.csv
    """
    from qrbp_gym.envs.task.keywords import find_scenario
    from qrbp_gym.planning.energy import energy_budget
    from qrbp_gym.planning.plan import Plan
    from qrbp_gym.scenarios.store import plan_mission
    from qrbp_gym.vehicle.catalogue import load_vehicle

    found, flown = find_scenario(mission), load_vehicle(vehicle)
    if wind is not None:
        if isinstance(found, Plan):
            raise InputError("--wind: a saved plan is for its own wind; plan its mission again")
        found = found.replace(wind={"speed": wind[0], "heading": wind[1]})
    if isinstance(found, Plan):
        output = output or Path(mission)
    else:
        stem = re.sub(r"[^\w-]+", "_", found.name[:50]).strip("_-") or "plan"
        output = output or _unused(Path(stem), (".npz",) if plot else (".npz", ".png"))
    _check(output, "--output", (".npz", ".csv"))
    if not isinstance(found, Plan) and output.exists() and Path(mission).exists() and output.samefile(mission):
        raise InputError(f"--output {output}: that is the file being read; give another name")
    plot = plot or _unused(output.with_suffix(""), (".png",))
    _check(plot, "--plot", (".png", ".svg", ".pdf"))

    with console.progress_bar() as progress:
        plan = (
            found
            if isinstance(found, Plan)
            else plan_mission(found, vehicle=flown, plant=plant, force_model=force_model, progress=progress)
        )
        budget = energy_budget(plan, vehicle=flown, plant=plant)
        progress("Drawing", 1, 1)
        from qrbp_gym.report.drawing import encoded
        from qrbp_gym.report.plan_figure import plan_figure

        title = f"{plan.mission.name}, {plan.duration:.2f} s"
        if plan is not found:
            title += f": {flown.name}, {plant} plant, {force_model} forces"
        picture = encoded(plan_figure(plan, flown, title, budget), plot.suffix[1:].lower())
    if output != Path(mission):
        plan.save(output)
    with atomic_file(plot) as stream:
        stream.write(picture)

    figures = _figures(plan) | _spending(budget)
    if as_json:
        console.print_json({"mission": plan.mission.name, **figures, "output": str(output), "plot": str(plot)})
        return
    console.print_table(title, ("along the plan", "least", "most"), _rows(figures))
    console.say(_spent(figures))
    console.say(f"Plan: {output}\nPlot: {plot}")


def _unused(stem: Path, suffixes: tuple[str, ...]) -> Path:
    """A default name overwrites nothing, so it is numbered until it is free with each suffix."""
    names = (f"{stem}-{number}" if number > 1 else str(stem) for number in itertools.count(1))
    free = next(name for name in names if not any(os.path.lexists(name + suffix) for suffix in suffixes))
    return Path(free + suffixes[0])


def _check(path: Path, option: str, suffixes: tuple[str, ...]) -> None:
    check_writable(path)
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{option} {path}: the name should end in {' or '.join(suffixes)}")


def _figures(plan: "Plan") -> dict[str, Any]:
    import numpy as np

    from qrbp_gym.planning.wind import air_velocity

    series = {
        "altitude": plan.position[:, 2],
        "speed": np.linalg.norm(plan.velocity, axis=1),
        "airspeed": np.linalg.norm(air_velocity(plan), axis=1),
        "pitch": plan.euler_angles[:, 1],
        "thrust": plan.thrust,
    }
    parts = np.array_split(plan.position[:: 1 + len(plan.time) // 50_000], 1 + min(len(plan.time), 50_000) // 2000)
    return {
        "duration": plan.duration,
        "start": plan.position[0].tolist(),
        "end": plan.position[-1].tolist(),
        **{f"{end}_{name}": float(getattr(values, end)()) for name, values in series.items() for end in ("min", "max")},
        "min_obstacle_distance": min(float(plan.mission.distances(part).min()) for part in parts)
        if plan.mission.obstacles
        else None,
    }


def _spending(budget: "EnergyBudget") -> dict[str, float | None]:
    return {
        "energy": budget.energy,
        "peak_power": float(budget.power.max()),
        "peak_current": None if budget.current is None else float(budget.current.max()),
        "final_charge": None if budget.charge is None else max(float(budget.charge[-1]), 0.0),
    }


def _spent(figures: dict[str, Any]) -> str:
    text = f"Energy: {figures['energy'] / 3600:.3g} Wh, at up to {figures['peak_power']:.0f} W"
    text += " on the shafts" if figures["peak_current"] is None else f" and {figures['peak_current']:.1f} A"
    return text + ("" if figures["final_charge"] is None else f". Battery left: {figures['final_charge']:.0%}")


def _rows(figures: dict[str, Any]) -> list[list[str]]:
    units = {"altitude": "m", "speed": "m/s", "airspeed": "m/s", "pitch": "rad", "thrust": "N"}
    rows = [
        [f"{name}, {unit}", *(f"{figures[f'{end}_{name}']:z.2f}" for end in ("min", "max"))]
        for name, unit in units.items()
        if name != "airspeed" or figures["max_airspeed"] != figures["max_speed"]
    ]
    if figures["min_obstacle_distance"] is not None:
        rows.append(["to an obstacle's surface, m", f"{figures['min_obstacle_distance']:.2f}", ""])
    return rows
