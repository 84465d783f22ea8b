"""The stability analysis as figures."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qrbp_gym.analysis.bounds import PAPER_ALPHAS, Bounds
from qrbp_gym.analysis.convergence import CONVERGED, lyapunov_along
from qrbp_gym.analysis.gain_limits import GainLimits
from qrbp_gym.analysis.study import MissionStability
from qrbp_gym.analysis.subject import error_sizes
from qrbp_gym.analysis.uncertainty import Uncertainty
from qrbp_gym.report import drawing
from qrbp_gym.report.drawing import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, RED, SKY
from qrbp_gym.vehicle.description import Vehicle


def scatter_figure(fit: Uncertainty) -> Figure:
    figure, axes = drawing.panels([["In the fit", "Unseen flights"]], 4.2, sharex=True, sharey=True)
    speeds = np.array([0, max(flight[:, 0].max() for flight in fit.fitted + fit.unseen)])
    for (title, panel), flights in zip(axes.items(), (fit.fitted, fit.unseen), strict=True):
        samples = np.vstack(flights)
        above = samples[:, 1] > fit.alpha0 + fit.alpha1 * samples[:, 0]
        panel.plot(*samples[~above].T, ".", color=BLUE, ms=2.5, mew=0, alpha=0.35)
        panel.plot(*samples[above].T, ".", color=RED, ms=3, mew=0, alpha=0.7)
        panel.plot(speeds, fit.intercept + fit.alpha1 * speeds, color=INK, linewidth=1, label="least squares")
        panel.plot(speeds, fit.alpha0 + fit.alpha1 * speeds, color=RED, label="our bound: the top of its 99% interval")
        panel.plot(speeds, PAPER_ALPHAS[0] + PAPER_ALPHAS[1] * speeds, "--", color=GREY, label="the paper's bound")
        panel.set(title=title, xlabel="‖ė‖, m/s", ylabel=r"‖$\Delta F_A$‖, N")
        panel.label_outer()
    panel.set(xlim=speeds, ylim=(0, None))
    drawing.legend_below(figure, panel)
    return figure


def convergence_figure(mission: MissionStability, vehicle: Vehicle) -> Figure:
    figure, axes = drawing.panels([["path", "path"], ["plane", "lyapunov"]], 8.6, height_ratios=[6, 5])
    plan, bounds = mission.plan, mission.bounds
    for recovery, colour in zip(mission.recoveries, (BLUE, SKY, RED, ORANGE, GREEN, PURPLE), strict=True):
        if (log := recovery.log) is None:
            continue
        values = lyapunov_along(log, bounds)
        curves = {
            "path": drawing.side_view(plan.mission, log.position[: len(values)]),
            "plane": error_sizes(log),
            "lyapunov": np.array([log.time[: len(values)], values]),
        }
        label = f"{recovery.direction}: {recovery.verdict}".replace("Ω_c", r"$\Omega_c$")
        for name, curve in curves.items():
            axes[name].plot(*curve, color=colour, linewidth=1.3, label=label)
            axes[name].plot(*curve[:, 0], "o", color=colour, ms=5, clip_on=False)
            if recovery.verdict != CONVERGED:
                axes[name].plot(*curve[:, -1], "x", color=colour, ms=8, mew=2, clip_on=False)
    axes["path"].plot(*drawing.side_view(plan.mission, plan.position), "--", color=INK, linewidth=1, label="plan")
    drawing.draw_surroundings(axes["path"], plan.mission, plan.mission.margin_for(vehicle))
    _draw_sets(axes["plane"], axes["lyapunov"], bounds)
    axes["plane"].set(xlabel="‖e‖, m", ylabel="‖ė‖, m/s", xlim=(0, None), ylim=(0, None))
    axes["lyapunov"].set(xlabel="time, s", ylabel="V, m²/s²", yscale="log", xlim=(0, plan.duration))
    drawing.legend_below(figure, *axes.values(), columns=4)
    return figure


def _draw_sets(plane: Axes, history: Axes, bounds: Bounds) -> None:
    if bounds.v_lim is None or bounds.position_bound is None or bounds.velocity_bound is None:
        return
    angles = np.linspace(0, np.pi / 2, 90)
    ellipse = bounds.position_bound * np.cos(angles), bounds.velocity_bound * np.sin(angles)
    plane.fill_between(*ellipse, color=GREY, alpha=0.12, linewidth=0)
    plane.plot(*ellipse, color=INK, linewidth=2, label=r"$\Omega_c$, where $V = V_{lim}$")
    history.axhline(bounds.v_lim, color=INK, linewidth=2)
    if bounds.peak_position_bound is not None and bounds.peak_velocity_bound is not None:
        right, top = bounds.peak_position_bound, bounds.peak_velocity_bound
        plane.plot([0, right, right], [top, top, 0], ":", color=INK, linewidth=2, label="the peak bound")


def gain_figure(limits: GainLimits) -> Figure:
    figure, axes = drawing.panels([["map", "along"]], 4.6, width_ratios=[3, 2])
    chart, grid = axes["map"], (limits.omega_ns, limits.zetas)
    decades, levels = limits.log_growths / np.log(10), range(-3, 4)
    filled = chart.contourf(*grid, decades, levels, cmap="RdBu_r", vmin=-5, vmax=5, extend="both")
    bar = figure.colorbar(filled, ax=chart, label="growth of a deviation over the whole plan")
    bar.set_ticks(levels, labels=[f"{10.0**level:g}" for level in levels])
    for rates, style, label in ((decades, "-", "linearised limit"), (limits.frozen_rates, "--", "frozen limit")):
        if rates.min() < 0 < rates.max():
            chart.contour(*grid, rates, [0], colors=INK, linestyles=style)
            chart.plot([], [], style, color=INK, label=label)
    for trial in limits.trials:
        label, marker = ("flown: a nudge shrank", "o") if trial.shrank else ("flown: it grew", "X")
        chart.plot(
            trial.omega_n, trial.zeta, marker, color="white" if trial.shrank else INK, mec=INK, ms=8, label=label
        )
    chart.plot(limits.omega_n, limits.zeta, "*", color=ORANGE, mec=INK, ms=15, label="the gains in use")
    chart.set(xscale="log", xlabel=r"$\omega_n$, rad/s", ylabel="ζ")
    chart.set_xticks(ticks := [0.5, 1, 2, 3, 5, 10, 20], map(str, ticks))
    axes["along"].plot(limits.times, limits.rates_along, color=BLUE)
    axes["along"].axhline(0, color=INK, linewidth=1)
    axes["along"].set(xlabel="time, s", ylabel="least stable frozen pole, 1/s", title="At the gains in use")
    drawing.legend_below(figure, chart)
    return figure
