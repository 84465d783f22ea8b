"""`qrbp fit`."""

import contextlib
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from qrbp_gym.cli.support import console
from qrbp_gym.cli.support.destinations import check_apart
from qrbp_gym.errors import InputError
from qrbp_gym.files.atomic import PLOT_SUFFIXES, check_suffix, write_text

if TYPE_CHECKING:
    from qrbp_gym.fitting.airfoil import AirfoilFit
    from qrbp_gym.fitting.propeller.fit import PropellerFit

app = typer.Typer(
    no_args_is_help=True,
    rich_markup_mode=None,
    help="Fit the rotor or the wing to your tables, or a whole vehicle to its flight logs.",
)

OutputOption = Annotated[
    Path | None, typer.Option("--output", "-o", metavar="FILE.toml", help="Also write the block to this file.")
]
PlotOption = Annotated[Path | None, typer.Option(metavar="FILE.png", help="Plot the fit: PNG, SVG or PDF.")]


@app.command()
def propeller(
    files: Annotated[list[Path], typer.Argument(metavar="FILES", help="The tables of one propeller.")],
    diameter: Annotated[float, typer.Option(metavar="METRES", help="The propeller's diameter.")],
    min_rpm: Annotated[
        float | None,
        typer.Option(
            metavar="RPM",
            help="Leave out rows at or below this speed. Default: 40% of the fastest, if the fit is poor with them.",
        ),
    ] = None,
    pitch: Annotated[
        float | None, typer.Option(metavar="METRES", help="Needed only where every row is static.")
    ] = None,
    air_density: Annotated[float, typer.Option(metavar="KG/M3", help="In which a stand measured its forces.")] = 1.225,
    output: OutputOption = None,
    plot: PlotOption = None,
    as_json: console.JsonOption = False,
) -> None:
    """Fit the rotor model to a propeller's tables.

    It reads the UIUC database's tables (RPM or J, CT, CP), the same with an incidence column, APC's PER3 files,
    and thrust stands' exports and datasheets (RPM, and thrust with its unit). Prints the error and a [propeller] block.

    \b
      qrbp fit propeller apce_21x13_*.txt --diameter 0.5334 --plot fit.png
      qrbp fit propeller stand.csv --diameter 0.254 --pitch 0.119
    """
    from qrbp_gym.fitting.propeller.fit import fit_propeller

    _check_destinations(files, output, plot)
    with console.progress_bar():
        fit = fit_propeller(files, diameter, min_rpm=min_rpm, pitch=pitch, air_density=air_density)
    summary = fit.summary()
    if not as_json:
        title = f"Fitted {summary['rows']} rows:"
        rows = [
            (name, f"{summary[name][0]:.4f}", f"{error:.2%}")
            for name, error in (("CT", fit.ct_error), ("CP", fit.cp_error))
        ]
        rows += [(f"{name} at incidence", "", f"{error:.2%}") for name, error in summary["errors_at_incidence"].items()]
        console.print_table(title, ("", "model at rest", "RMS error, of static"), rows)
    _deliver(fit, summary, output, plot, as_json)


@app.command(short_help="Fit the wing model, and the paper's Eq. 10, to a polar.")
def airfoil(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A polar: CSV, XFOIL's, XFLR5's, or bare columns.")],
    reynolds: Annotated[
        float | None, typer.Option(metavar="RE", help="Of several polars, fit the nearest to this. Default: 3e5.")
    ] = None,
    whole_wing: Annotated[
        bool | None,
        typer.Option(
            "--whole-wing/--section", help="What it is of. Default: a section, unless the file shows otherwise."
        ),
    ] = None,
    output: OutputOption = None,
    plot: PlotOption = None,
    as_json: console.JsonOption = False,
) -> None:
    """Fit the wing model, and the paper's Eq. 10, to a polar.

    The polar has the columns alpha (in degrees), CL, CD and, if you have it, CM.
    Prints the errors, and [airfoil] and [paper_fit] blocks.

    \b
      qrbp fit airfoil polar.csv --plot fit.png
      qrbp fit airfoil NACA_0015.dat --reynolds 3.6e5 --output airfoil.toml
    """
    from qrbp_gym.fitting.airfoil import fit_airfoil

    _check_destinations([file], output, plot)
    fit = fit_airfoil(file, reynolds=reynolds, whole_wing=whole_wing)
    summary = fit.summary()
    if not as_json:
        title = f"Fitted {summary['rows']} rows" + (f" at Re {fit.reynolds:,.0f}" if fit.reynolds else "")
        rows = [
            ("wing model, whole table", f"{fit.cl_error:.3f}", f"{fit.cd_error:.3f}"),
            ("Eq. 10, within ±45°", f"{fit.paper_cl_error:.3f}", f"{fit.paper_cd_error:.3f}"),
        ]
        console.print_table(f"{title}. RMS error:", ("", "CL", "CD"), rows)
    _deliver(fit, summary, output, plot, as_json)


@app.command(short_help="Fit a vehicle's parameters to its flight logs.")
def flight(
    logs: Annotated[
        list[Path], typer.Argument(metavar="LOGS", help="Flight tables (CSV), PX4's ULogs or ArduPilot's BINs.")
    ],
    vehicle: Annotated[
        str, typer.Option(metavar="NAME|FILE", help="The vehicle to start from. Its mass and sizes must be right.")
    ],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE.toml", help="Write the fitted vehicle.")
    ] = None,
    check: Annotated[
        list[Path] | None, typer.Option(metavar="LOG", help="Predict this flight without fitting it. May be repeated.")
    ] = None,
    wind: Annotated[
        str,
        typer.Option(
            metavar="auto|none", help="auto: a log's own, or an estimate where it needs one. none: still air."
        ),
    ] = "auto",
    plot: PlotOption = None,
    as_json: console.JsonOption = False,
) -> None:
    """Fit a vehicle's parameters to its flight logs, by least squares on the plant's own equations.

    Prints each parameter with its interval, names those that the logs cannot tell, and scores the fit.

    \b
      qrbp fit flight one.csv two.ulg --vehicle start.toml --output fitted.toml --check three.bin --plot fit.png
    """
    from qrbp_gym.cli.tables.fits import print_flight_fit
    from qrbp_gym.fitting.flight.fit import fit_flight

    _check_apart([*logs, *(check or ()), Path(vehicle)], output, plot)
    with console.progress_bar() as progress, contextlib.redirect_stdout(sys.stderr):  # the autopilots' readers print
        fit = fit_flight(logs, vehicle, check=check or (), wind=wind, progress=progress)
    if output is not None:
        write_text(output, fit.text)
    if plot is not None:
        from qrbp_gym.fitting.plots import plot_flights

        plot_flights(fit, plot)
    if as_json:
        console.print_json(fit.summary())
        return
    print_flight_fit(fit.summary())
    console.say(f"Vehicle: {output}" if output else "Save the fitted vehicle with --output FILE.toml.")
    console.say(f"Plot: {plot}" if plot else "See the fit with --plot FILE.png.")


def _check_apart(read: Sequence[Path], output: Path | None, plot: Path | None) -> None:
    check_apart(read, [output, plot])
    if plot is not None:
        check_suffix(plot, "a plot", PLOT_SUFFIXES)


def _check_destinations(tables: Sequence[Path], output: Path | None, plot: Path | None) -> None:
    from qrbp_gym.vehicle.description import Vehicle

    _check_apart(tables, output, plot)
    if output is not None and output.is_file():
        try:
            Vehicle.load(output)
        except InputError:
            return
        raise InputError(f"cannot write {output}: the block would replace a whole vehicle; paste it in instead")


def _deliver(
    fit: "PropellerFit | AirfoilFit", summary: dict[str, Any], output: Path | None, plot: Path | None, as_json: bool
) -> None:
    if output is not None:
        write_text(output, fit.block)
    if plot is not None:
        from qrbp_gym.fitting.plots import plot_fit

        plot_fit(fit, plot)
    if as_json:
        console.print_json(summary)
        return
    console.say(fit.block)
    for note in fit.notes:
        console.say(f"Note: {note}")
    console.say(f"Block: {output}" if output else "Paste the block into a vehicle file, or save it with --output.")
    console.say(f"Plot: {plot}" if plot else "See the fit with --plot FILE.png.")
