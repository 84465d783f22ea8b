"""The lift and drag fits of the paper's Eq. 10, beside the wings of the high-fidelity plant."""

from typing import cast

import casadi as ca
import numpy as np
from matplotlib.figure import Figure

from qrbp_gym.aliases import Expr
from qrbp_gym.plant.catalogue import build_model
from qrbp_gym.plant.high_fidelity import HighFidelity
from qrbp_gym.plant.paper import Paper, paper_drag, paper_lift
from qrbp_gym.plant.symbolic import over_rows
from qrbp_gym.report import drawing
from qrbp_gym.vehicle.description import Vehicle


def polar_figure(vehicle: Vehicle) -> Figure:
    fit = cast(Paper, build_model(vehicle, "paper"))
    wings = cast(HighFidelity, build_model(vehicle, "high-fidelity")).wings

    def coefficients(angle: Expr) -> Expr:
        fits = [
            ca.vertcat(paper_lift(each.lift_terms, angle), paper_drag(each.drag_terms, ca.sin(angle) ** 2))
            for each in (fit, fit.perturbed())
        ]
        ours = (0, 0) if wings is None else wings.polar.coefficients(ca.sin(angle), ca.cos(angle))[:2]
        return ca.vertcat(*fits, *ours)

    degrees = np.linspace(-90, 90, 361)
    curves = over_rows(coefficients, np.radians(degrees)).T.reshape(3, 2, -1)
    styles = {"Eq. 10": drawing.BLUE, "Eq. 10, perturbed": drawing.ORANGE, "the high-fidelity wings": drawing.INK}
    figure, axes = drawing.panels([["lift coefficient", "drag coefficient"]], 3.8)
    for column, (name, panel) in enumerate(axes.items()):
        for curve, (label, colour) in zip(curves, styles.items(), strict=True):
            panel.plot(degrees, curve[column], color=colour, label=label)
        panel.axvspan(-45, 45, color=drawing.GREY, alpha=0.1, linewidth=0, label="where the paper's fit holds")
        panel.set(xlabel="angle of attack, degrees", ylabel=name, xlim=(-90, 90), xticks=range(-90, 91, 30))
    drawing.legend_below(figure, panel)
    return figure
