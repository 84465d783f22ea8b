"""Pictures of a fit against its tables."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase

from qrbp_gym.aliases import PathLike
from qrbp_gym.files.atomic import atomic_file
from qrbp_gym.fitting.airfoil import PAPER_RANGE, AirfoilFit, paper_coefficients, section_coefficients
from qrbp_gym.fitting.flight.fit import FlightFit
from qrbp_gym.fitting.propeller.fit import PropellerFit
from qrbp_gym.fitting.propeller.model import rotor_loads
from qrbp_gym.fitting.propeller.readings import LOADS, Readings
from qrbp_gym.vehicle.description import Propeller

MODEL_COLOUR, MEASURED_COLOUR, OTHER_COLOUR = "#c8402f", "#1f5f8b", "#e0a030"
LOAD_NAMES = ("thrust", "power", "in-plane force", "rolling", "pitching")
_MOST_POINTS = 4000


def new_figure(height: float, width: float = 10) -> Figure:
    return Figure(figsize=(width, height), dpi=100, layout="constrained")


def save_figure(figure: Figure, path: PathLike) -> None:
    with atomic_file(path) as stream:
        figure.savefig(stream, format=Path(path).suffix[1:].lower())


def label(axes: Axes, x: str, y: str, title: str) -> None:
    axes.set(xlabel=x, ylabel=y)
    axes.set_title(title, loc="left", fontsize=11)
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)


def plot_fit(fit: PropellerFit | AirfoilFit, path: PathLike) -> None:
    if isinstance(fit, PropellerFit) and not fit._fitted.axial.all():
        draw_incidence(figure := new_figure(3.4, 14), fit.propeller, fit._fitted)
    elif isinstance(fit, PropellerFit):
        draw_propeller(figure := new_figure(4), fit)
    else:
        draw_airfoil(figure := new_figure(6.5), fit)
    save_figure(figure, path)


def draw_propeller(figure: FigureBase, fit: PropellerFit) -> None:
    """In axial flow: against J, with the model at the slowest and the fastest rpm; or for static rows, against rpm."""
    fitted, left_out = (readings.where(readings.axial) for readings in (fit._fitted, fit._left_out))
    panels, known, static = figure.subplots(1, 2), np.isfinite(fitted.rpm), not fitted.advance_ratio.any()
    speeds = np.unique(fitted.rpm[known])
    advance = np.array(fit.summary()["J"])
    for index, (axes, name, error) in enumerate(zip(panels, ("CT", "CP"), (fit.ct_error, fit.cp_error), strict=True)):
        for readings, style, meaning in (
            (left_out, {"marker": "x", "color": "0.65"}, "left out: too slow"),
            (fitted.where(~known), {"marker": "s", "color": "0.3"}, "table, rpm not given"),
            (fitted.where(known), {"c": fitted.rpm[known]}, "table"),
        ):
            if len(readings.rpm):
                across = readings.rpm if static and known.all() else readings.advance_ratio
                dots = axes.scatter(across, readings.coefficients[:, index], s=16, label=meaning, **style)
        if static and known.all():
            axes.plot(
                speeds, rotor_loads(fit.propeller, 0, 0, speeds)[:, index], color=MODEL_COLOUR, label="rotor model"
            )
            axes.set_ylim(bottom=0, top=1.3 * fitted.coefficients[:, index].max())
        elif fit.propeller.reynolds_number is None:
            axes.plot(advance, rotor_loads(fit.propeller, advance)[:, index], color=MODEL_COLOUR, label="rotor model")
        else:
            for rpm, line in ((speeds[-1], "-"), (speeds[0], "--")):
                curve = rotor_loads(fit.propeller, advance, 0, rpm)[:, index]
                axes.plot(advance, curve, line, color=MODEL_COLOUR, label=f"rotor model, {rpm:,.0f} rpm")
        label(
            axes,
            "rpm" if static and known.all() else "advance ratio J",
            name,
            f"{name}: RMS error {error:.1%} of static",
        )
    panels[0].legend(frameon=False, loc="lower left")
    if len(speeds) > 1 and not static:
        figure.colorbar(dots, ax=panels, label="rpm", pad=0.02)


def draw_incidence(figure: FigureBase, propeller: Propeller, readings: Readings) -> None:
    """Each measured load against J, in a colour for each incidence."""
    measured = np.flatnonzero(np.isfinite(readings.loads).any(axis=0))
    angles = np.unique(np.degrees(readings.incidence[readings.advance_ratio > 0]).round())
    angles = angles[np.unique(np.linspace(0, len(angles) - 1, 6).round().astype(int))]
    for index, axes in zip(measured, figure.subplots(1, len(measured)), strict=True):
        for rank, degrees in enumerate(angles):
            rows = readings.where((np.degrees(readings.incidence).round() == degrees) | (readings.advance_ratio == 0))
            curve = rotor_loads(propeller, rows.advance_ratio, rows.incidence, rows.rpm)[:, index]
            axes.plot(rows.advance_ratio, rows.loads[:, index], "o", color=f"C{rank}", markersize=3)
            axes.plot(rows.advance_ratio, curve, color=f"C{rank}", linewidth=1, label=f"{degrees:g}°")
        label(axes, "J", "", f"{LOADS[index]}, {LOAD_NAMES[index]}")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right center", frameon=False, title="incidence")


def draw_airfoil(figure: FigureBase, fit: AirfoilFit) -> None:
    """Above, the whole circle that a tailsitter flies through; below, the table up to a little past the stall."""
    measured, circle = fit._measured, np.linspace(-np.pi, np.pi, 1441)
    near = circle[np.abs(circle) <= PAPER_RANGE]
    curves = section_coefficients(fit.airfoil, circle, fit._induced_drag), paper_coefficients(fit.paper_fit, near)
    close = np.clip(np.degrees(measured.angle[[0, -1]]) + np.array([-3, 3]), -30, 30)
    errors = (fit.cl_error, fit.cd_error)
    for index, (whole, detail) in enumerate(figure.subplots(2, 2).T):
        name, table = ("CL", "CD")[index], (measured.lift, measured.drag)[index]
        series = (
            (measured.angle, table, "o", MEASURED_COLOUR, "table"),
            (circle, curves[0][index], "-", MODEL_COLOUR, "wing model"),
            (near, curves[1][index], "--", OTHER_COLOUR, "the paper's Eq. 10"),
        )
        for angle, values, style, colour, meaning in series:
            degrees = np.degrees(angle)
            shown = (close[0] - 1e-6 <= degrees) & (degrees <= close[1] + 1e-6)
            whole.plot(degrees, values, style, color=colour, markersize=3, label=meaning)
            detail.plot(degrees[shown], values[shown], style, color=colour, markersize=3, label=meaning)
        whole.set_xticks(range(-180, 181, 45))
        label(whole, "angle of attack, °", name, f"{name}: the wing model's RMS error is {errors[index]:.3f}")
        label(detail, "angle of attack, °", name, f"{name}, closer")
    detail.legend(frameon=False, loc="upper center")


def plot_flights(fit: FlightFit, path: PathLike) -> None:
    """Up to three flights, those that were not fitted first."""
    shown = [*((each, "not fitted") for each in fit._checked), *((each, "fitted") for each in fit._fitted)][:3]
    figure = new_figure(10, 5 + 3.5 * len(shown))
    names = (*(f"force along {axis}, N" for axis in "xyz"), *(f"about {axis}, rad/s²" for axis in "xyz"))
    for (flight, kind), column in zip(
        shown, figure.subplots(6, len(shown), sharex="col", squeeze=False).T, strict=True
    ):
        stride = len(flight.time) // _MOST_POINTS + 1
        time = flight.time[::stride] - flight.time[0]
        time = np.where(np.append(False, np.diff(time) > 0.1 * stride), np.nan, time)  # no line across a gap
        for index, axes in enumerate(column):
            axes.plot(time, flight.measured[::stride, index], color=MEASURED_COLOUR, linewidth=0.8, label="measured")
            axes.plot(
                time, flight.predicted[::stride, index], color=MODEL_COLOUR, linewidth=0.8, alpha=0.8, label="predicted"
            )
            label(axes, "time, s" * (index == 5), names[index], "")
        column[0].set_title(f"{Path(flight.source).name[-36:]}: {kind}", loc="left", fontsize=10, parse_math=False)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)
    save_figure(figure, path)
