"""The figures that the paper prints, beside ours."""

from qrbp_gym.analysis.bounds import PAPER_ALPHAS, PAPER_MASS, stability_bounds
from qrbp_gym.analysis.study import Stability
from qrbp_gym.report.findings import Table, number
from qrbp_gym.scoring.score import PAPER_ERRORS, Score

# The paper's ω_n, and what it prints: V_lim, and the denominators of its ellipse.
_PRINTED = {"hover-to-forward": (3.0, 33.94, 7.54, 67.89), "forward-to-hover": (1.5, 37.31, 33.13, 74.62)}
_PAPER_ZETA = 0.7071
_BOUNDS = {
    "v_lim": "V_lim",
    "position_bound": "Ω_c's semi-axis, m",
    "velocity_bound": "Ω_c's semi-axis, m/s",
    "peak_position_bound": "peak bound, m",
    "peak_velocity_bound": "peak bound, m/s",
}


def comparison_table(found: Stability, scores: list[Score]) -> Table:
    """`scores` are those of `feedforward`, one a mission. The paper has figures for its own two missions alone."""
    fit, (alpha0, alpha1) = found.uncertainty, PAPER_ALPHAS
    rows = [
        ["all missions", "α0, N", number(alpha0), "-", number(fit.alpha0)],
        ["", "α1, N s/m", number(alpha1), "-", number(fit.alpha1)],
        ["", "unseen samples covered", "-", "-", f"{fit.coverage:.1%}"],
    ]
    for mission, score in zip(found.missions, scores, strict=True):
        position, velocity = PAPER_ERRORS.get((score.scenario, score.policy), (None, None))
        rows += [
            [score.scenario, "largest position error, m", number(position), "-", number(score.max_position_error[0])],
            ["", "largest velocity error, m/s", number(velocity), "-", number(score.max_velocity_error[0])],
        ]
        printed, worked = {}, {}
        if score.scenario in _PRINTED:
            omega_n, v_lim, across, up = _PRINTED[score.scenario]
            printed = {"v_lim": v_lim, "position_bound": across**0.5, "velocity_bound": up**0.5}
            bounds = stability_bounds(alpha0=alpha0, alpha1=alpha1, mass=PAPER_MASS, omega_n=omega_n, zeta=_PAPER_ZETA)
            worked = vars(bounds)
        for name, label in _BOUNDS.items():
            rows.append(["", label, *(number(each.get(name)) for each in (printed, worked, vars(mission.bounds)))])
        rows.append(["", "upper limit on ω_n, whole plan", "-", "-", number(mission.gain_limits.whole_limit)])
    header = ["mission", "figure", "the paper\nprints", "its α and gains\ngive", "ours"]
    return Table("Errors, bounds and limits", header, rows, text_columns=2)
