"""`qrbp fit`."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from qrbp_gym.cli import console
from qrbp_gym.errors import InputError
from qrbp_gym.files.atomic import check_writable, write_text

if TYPE_CHECKING:
    from qrbp_gym.fitting.airfoil import AirfoilFit
    from qrbp_gym.fitting.propeller import PropellerFit

app = typer.Typer(
    no_args_is_help=True, rich_markup_mode=None, help="Fit the rotor or the wing to your tables, for a vehicle file."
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
        typer.Option(metavar="RPM", help="Leave out rows at or below this speed. Default: 40% of the fastest."),
    ] = None,
    output: OutputOption = None,
    plot: PlotOption = None,
    as_json: console.JsonOption = False,
) -> None:
    """Fit the rotor model to a propeller's tables.

    As in the UIUC database, a static table has the columns RPM, CT and CP, and an advancing one J, CT and CP,
    with its rpm as the last number of the file's name. Prints the error and a [propeller] block.

    \b
      qrbp fit propeller apce_21x13_*.txt --diameter 0.5334 --plot fit.png
    """
    from qrbp_gym.fitting.propeller import fit_propeller

    _check_destinations(files, output, plot)
    with console.progress_bar():
        fit = fit_propeller(files, diameter, min_rpm=min_rpm)
    summary = fit.summary()
    if not as_json:
        title = f"Fitted {summary['rows']} rows, up to J = {summary['J'][-1]:.2f}:"
        rows = [
            (name, f"{summary[name][0]:.4f}", f"{error:.2%}")
            for name, error in (("CT", fit.ct_error), ("CP", fit.cp_error))
        ]
        console.print_table(title, ("", "model at rest", "RMS error, of static"), rows)
    _deliver(fit, summary, output, plot, as_json)


@app.command(short_help="Fit the wing model, and the paper's Eq. 10, to a polar.")
def airfoil(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A polar: CSV, XFOIL's, or a Sandia table.")],
    reynolds: Annotated[
        float | None, typer.Option(metavar="RE", help="Of several polars, fit the nearest to this. Default: 3e5.")
    ] = None,
    output: OutputOption = None,
    plot: PlotOption = None,
    as_json: console.JsonOption = False,
) -> None:
    """Fit the wing model, and the paper's Eq. 10, to a polar.

    The polar is of a two-dimensional section, with the columns alpha (in degrees), CL, CD and, if you have it, CM.
    Prints the errors, and [airfoil] and [paper_fit] blocks.

    \b
      qrbp fit airfoil polar.csv --plot fit.png
      qrbp fit airfoil NACA_0015.dat --reynolds 3.6e5 --output airfoil.toml
    """
    from qrbp_gym.fitting.airfoil import fit_airfoil

    _check_destinations([file], output, plot)
    fit = fit_airfoil(file, reynolds=reynolds)
    summary = fit.summary()
    if not as_json:
        title = f"Fitted {summary['rows']} rows" + (f" at Re {fit.reynolds:,.0f}" if fit.reynolds else "")
        rows = [
            ("wing model, whole table", f"{fit.cl_error:.3f}", f"{fit.cd_error:.3f}"),
            ("Eq. 10, within ±45°", f"{fit.paper_cl_error:.3f}", f"{fit.paper_cd_error:.3f}"),
        ]
        console.print_table(f"{title}. RMS error:", ("", "CL", "CD"), rows)
    _deliver(fit, summary, output, plot, as_json)


def _check_destinations(tables: Sequence[Path], output: Path | None, plot: Path | None) -> None:
    from qrbp_gym.vehicle.description import Vehicle

    taken = {table.resolve() for table in tables}
    for path in filter(None, (output, plot)):
        check_writable(path)
        if path.resolve() in taken:
            raise InputError(f"cannot write {path}: this command already reads or writes it")
        taken.add(path.resolve())
    if plot is not None:
        from qrbp_gym.fitting.plots import check_plot_path

        check_plot_path(plot)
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
