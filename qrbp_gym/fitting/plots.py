"""Pictures of a fit against its tables."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase

from qrbp_gym.aliases import PathLike
from qrbp_gym.errors import InputError
from qrbp_gym.files.atomic import atomic_file
from qrbp_gym.fitting.airfoil import PAPER_RANGE, AirfoilFit, paper_coefficients, section_coefficients
from qrbp_gym.fitting.propeller import PropellerFit

MODEL_COLOUR, MEASURED_COLOUR, OTHER_COLOUR = "#c8402f", "#1f5f8b", "#e0a030"
_SUFFIXES = (".png", ".svg", ".pdf")


def new_figure(height: float, width: float = 10) -> Figure:
    return Figure(figsize=(width, height), dpi=100, layout="constrained")


def check_plot_path(path: PathLike) -> None:
    if Path(path).suffix.lower() not in _SUFFIXES:
        raise InputError(f"cannot write {path}: a plot's name should end in {', '.join(_SUFFIXES)}")


def save_figure(figure: Figure, path: PathLike) -> None:
    with atomic_file(path) as stream:
        figure.savefig(stream, format=Path(path).suffix[1:].lower())


def label(axes: Axes, x: str, y: str, title: str) -> None:
    axes.set(xlabel=x, ylabel=y)
    axes.set_title(title, loc="left", fontsize=11)
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)


def plot_fit(fit: PropellerFit | AirfoilFit, path: PathLike) -> None:
    if isinstance(fit, PropellerFit):
        draw_propeller(figure := new_figure(4), fit)
    else:
        draw_airfoil(figure := new_figure(6.5), fit)
    save_figure(figure, path)


def draw_propeller(figure: FigureBase, fit: PropellerFit) -> None:
    curve, fitted, left_out = fit.summary(), fit._fitted, fit._left_out
    panels, known = figure.subplots(1, 2), np.isfinite(fitted.rpm)
    for index, (axes, name, error) in enumerate(zip(panels, ("CT", "CP"), (fit.ct_error, fit.cp_error), strict=True)):
        for readings, style, meaning in (
            (left_out, {"marker": "x", "color": "0.65"}, "left out: too slow"),
            (fitted.where(~known), {"marker": "s", "color": "0.3"}, "table, rpm not given"),
        ):
            if len(readings.rpm):
                axes.scatter(readings.advance_ratio, readings.coefficients[:, index], s=16, label=meaning, **style)
        if known.any():
            timed = fitted.where(known)
            dots = axes.scatter(timed.advance_ratio, timed.coefficients[:, index], s=16, c=timed.rpm, label="table")
        axes.plot(curve["J"], curve[name], color=MODEL_COLOUR, linewidth=2, label="rotor model")
        label(axes, "advance ratio J", name, f"{name}: RMS error {error:.1%} of static")
    panels[0].legend(frameon=False, loc="lower left")
    if known.any():
        figure.colorbar(dots, ax=panels, label="rpm", pad=0.02)


def draw_airfoil(figure: FigureBase, fit: AirfoilFit) -> None:
    """Above, the whole circle that a tailsitter flies through; below, the table up to a little past the stall."""
    measured, circle = fit._measured, np.linspace(-np.pi, np.pi, 1441)
    near = circle[np.abs(circle) <= PAPER_RANGE]
    curves = section_coefficients(fit.airfoil, circle), paper_coefficients(fit.paper_fit, near)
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
