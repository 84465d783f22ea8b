"""How well the reduced model follows the plant."""

import numpy as np
from matplotlib.figure import Figure

from qrbp_gym.plant.steady.reduced import Reduction
from qrbp_gym.report import drawing


def reduction_figure(found: Reduction) -> Figure:
    figure, axes = drawing.panels([["along the nose", "across the nose", "error"]], 3.8, width_ratios=[3, 3, 4])
    for part, name in enumerate(("along the nose", "across the nose")):
        axes[name].plot(
            found.plant_forces[:, part], found.reduced_forces[:, part], ".", color=drawing.BLUE, markersize=2
        )
        axes[name].axline((0, 0), slope=1, color=drawing.INK, linewidth=0.8)
        axes[name].set(title=f"Force {name}", xlabel="the plant's, N", ylabel="the reduced model's, N")
    places, which = np.unique(found.samples[:, :2], axis=0, return_inverse=True)
    squared = np.sum((found.reduced_forces - found.plant_forces) ** 2, axis=1)
    errors = np.sqrt(np.bincount(which.ravel(), squared) / np.bincount(which.ravel()))
    dots = axes["error"].scatter(places[:, 0], np.degrees(places[:, 1]), c=errors, s=14, marker="s", vmin=0)
    axes["error"].set(title="Error, RMS over the thrusts", xlabel="speed, m/s", ylabel="angle of attack, degrees")
    figure.colorbar(dots, label="N")
    return figure
