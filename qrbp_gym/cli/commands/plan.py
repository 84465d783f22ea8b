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
    from qrbp_gym.planning.plan import Plan


def command(
    mission: Annotated[
        str, typer.Argument(metavar="MISSION", help="A registered scenario, a TOML file, or a saved plan to plot.")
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
    vehicle: console.VehicleOption = DEFAULT_VEHICLE,
    plant: console.PlantOption = "high-fidelity",
    force_model: console.ForceModelOption = "matched",
    as_json: console.JsonOption = False,
) -> None:
    """Plan a mission in the least time or energy, then save the plan and plot it.

    Any command or environment takes the saved plan as its scenario. A mission with no plan exits with 1.

    \b
      qrbp plan hover-to-forward
      qrbp plan my-mission.toml --output plan.npz --plot plan.png
    """
    from qrbp_gym.envs.task.keywords import find_plan, find_scenario
    from qrbp_gym.planning.plan import Plan
    from qrbp_gym.vehicle.catalogue import load_vehicle

    found, flown = find_scenario(mission), load_vehicle(vehicle)
    if isinstance(found, Plan):
        output = output or Path(mission)
    else:
        stem = re.sub(r"[^\w-]+", "_", found.name[:50]).strip("_-") or "plan"
        output = output or _unused(Path(stem), (".npz",) if plot else (".npz", ".png"))
    _check(output, "--output", (".npz", ".csv"))
    plot = plot or _unused(output.with_suffix(""), (".png",))
    _check(plot, "--plot", (".png", ".svg", ".pdf"))

    with console.progress_bar() as progress:
        plan = find_plan(found, vehicle=flown, plant=plant, force_model=force_model, progress=progress)
        progress("Drawing", 1, 1)
        from qrbp_gym.report.drawing import encoded
        from qrbp_gym.report.plan_figure import plan_figure

        title = f"{plan.mission.name}, {plan.duration:.2f} s"
        if plan is not found:
            title += f": {flown.name}, {plant} plant, {force_model} forces"
        picture = encoded(plan_figure(plan, flown, title), plot.suffix[1:].lower())
    if output != Path(mission):
        plan.save(output)
    with atomic_file(plot) as stream:
        stream.write(picture)

    figures = _figures(plan)
    if as_json:
        console.print_json({"mission": plan.mission.name, **figures, "output": str(output), "plot": str(plot)})
        return
    console.print_table(title, ("along the plan", "least", "most"), _rows(figures))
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

    series = {
        "altitude": plan.position[:, 2],
        "speed": np.linalg.norm(plan.velocity, axis=1),
        "pitch": plan.euler_angles[:, 1],
        "thrust": plan.thrust,
    }
    return {
        "duration": plan.duration,
        "start": plan.position[0].tolist(),
        "end": plan.position[-1].tolist(),
        **{f"{end.__name__}_{name}": float(end(values)) for name, values in series.items() for end in (min, max)},
        "min_obstacle_distance": float(plan.mission.distances(plan.position).min()) if plan.mission.obstacles else None,
    }


def _rows(figures: dict[str, Any]) -> list[list[str]]:
    units = {"altitude": "m", "speed": "m/s", "pitch": "rad", "thrust": "N"}
    rows = [
        [f"{name}, {unit}", *(f"{figures[f'{end}_{name}']:z.2f}" for end in ("min", "max"))]
        for name, unit in units.items()
    ]
    if figures["min_obstacle_distance"] is not None:
        rows.append(["to an obstacle's surface, m", f"{figures['min_obstacle_distance']:.2f}", ""])
    return rows
