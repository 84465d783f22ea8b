"""`qrbp vehicle`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from qrbp_gym.cli.support import console
from qrbp_gym.cli.support.destinations import write_unless_edited
from qrbp_gym.files.atomic import PLOT_SUFFIXES, atomic_file, check_suffix, check_writable

app = typer.Typer(
    no_args_is_help=True, rich_markup_mode=None, help="Describe your own aircraft, and see what it can do."
)


@app.command(short_help="Write a whole vehicle file from seven numbers.")
def new(
    mass: Annotated[float, typer.Option(metavar="KG", help="Ready to fly.")],
    propeller: Annotated[str, typer.Option(metavar="10x4.7", help="Its diameter and pitch, in inches.")],
    arm_y: Annotated[float, typer.Option(metavar="METRES", help="From the centre to each rotor, along the span.")],
    arm_z: Annotated[float, typer.Option(metavar="METRES", help="The same across the span.")],
    wings: Annotated[int, typer.Option(min=0, max=2, help="How many.")],
    span: Annotated[float | None, typer.Option(metavar="METRES", help="From tip to tip.")] = None,
    area: Annotated[float | None, typer.Option(metavar="M2", help="Of all the wings together.")] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE.toml", help="Default: print the file.")
    ] = None,
    name: Annotated[str | None, typer.Option(help="Default: the file's.")] = None,
    thrust_to_weight: Annotated[
        float | None, typer.Option(metavar="RATIO", help="At full throttle. Default: 2.5 or, to fly fast enough, more.")
    ] = None,
    cells: Annotated[int | None, typer.Option(min=1, help="Of the battery, in series. Default: from the mass.")] = None,
    capacity: Annotated[
        float | None, typer.Option(metavar="AH", help="Of a battery that runs down. Default: a steady supply.")
    ] = None,
    section: Annotated[
        str | None,
        typer.Option(
            metavar="0012|FILE", help="The wings': a NACA four-digit name, or a polar. Default: a cambered one."
        ),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")] = False,
) -> None:
    """Write a whole vehicle file, in which each value says whether it was given or estimated, and from what.

    \b
      qrbp vehicle new --mass 1.6 --propeller 10x4.7 --arm-y 0.23 --arm-z 0.16 --wings 1 --span 1.2 --area 0.25 -o
      mine.toml
    """
    from qrbp_gym.fitting.sizing import ASSUMED_SECTION, new_vehicle

    if output is not None:
        check_writable(output)
    sizes: dict[str, Any] = {"arm_y": arm_y, "arm_z": arm_z, "wings": wings, "span": span, "area": area}
    name = name or (output.stem if output else "mine")
    _, text = new_vehicle(
        mass=mass,
        propeller=propeller,
        name=name,
        thrust_to_weight=thrust_to_weight,
        cells=cells,
        capacity=capacity,
        section=section,
        **sizes,
    )
    if wings and section is None:
        console.warn(f"Assumed: {ASSUMED_SECTION}. If yours is symmetric, add --section 0012; or give its polar.")
    if output is None:
        print(text, end="")
        return
    write_unless_edited(output, text, force=force)
    console.say(f"Vehicle: {output}\nMost of it is estimated. See what it can do: qrbp vehicle check {output}")


@app.command(short_help="Say what a vehicle can and cannot do.")
def check(
    vehicle: Annotated[str, typer.Argument(metavar="FILE", help="A TOML file, or a registered vehicle.")],
    scenario: Annotated[
        list[str] | None,
        typer.Option(
            "--scenario", "--mission", metavar="NAME|FILE", help="May be repeated. Default: all that are registered."
        ),
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE.png", help="Plot the transition corridor: PNG, SVG or PDF.")
    ] = None,
    as_json: console.JsonOption = False,
) -> None:
    """Say what a vehicle can and cannot do: its thrust, power, speeds and control, and which missions it flies.

    Each mission is planned, and flown by the incremental policy in calm air and in gusty.

    \b
      qrbp vehicle check mine.toml --plot corridor.png
    """
    from qrbp_gym.analysis.airworthiness import check_vehicle
    from qrbp_gym.cli.tables.vehicles import print_check

    if plot is not None:
        check_writable(plot)
        check_suffix(plot, "a plot", PLOT_SUFFIXES)
    with console.progress_bar() as progress:
        found = check_vehicle(vehicle, scenario, progress)
    if plot is not None:
        from qrbp_gym.report.corridor_figure import corridor_figure
        from qrbp_gym.report.drawing import encoded

        with atomic_file(plot) as stream:
            stream.write(encoded(corridor_figure(found), plot.suffix[1:].lower()))
    if as_json:
        console.print_json(found.summary())
        return
    print_check(found.summary())
    console.say(f"Plot: {plot}" if plot else "See the transition corridor with --plot FILE.png.")
