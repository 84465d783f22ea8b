"""The figures that the paper prints, beside ours."""

import contextlib

from qrbp_gym.aliases import Progress
from qrbp_gym.analysis.bounds import PAPER_ALPHAS, PAPER_MASS, stability_bounds
from qrbp_gym.analysis.study import Stability
from qrbp_gym.errors import PlanningError
from qrbp_gym.planning.plan import REFERENCE_FINGERPRINT, Plan
from qrbp_gym.registry import CASCADE_POLICIES
from qrbp_gym.report.findings import ResultTable, number
from qrbp_gym.scenarios.store import plan_mission
from qrbp_gym.scoring.evaluation import evaluate
from qrbp_gym.scoring.score import PAPER_ERRORS
from qrbp_gym.vehicle.description import Vehicle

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


def errors_table(plans: list[Plan], vehicle: Vehicle, plant: str, progress: Progress) -> ResultTable:
    """The largest errors of each cascade: first in the paper's own experiment, then with an exact F_A*."""
    rows = []
    for plan in plans:
        name = plan.mission.name
        cells = {policy: [_pair(*PAPER_ERRORS.get((name, policy), (None, None)))] for policy in CASCADE_POLICIES}
        for force_model in ("reduced", "matched"):
            planned = _replanned(plan, vehicle, plant, force_model, progress)
            for policy, row in cells.items():
                score = planned and evaluate(policy, planned, vehicle=vehicle, plant=plant, logs=0)
                row.append(_pair(score.max_position_error[0], score.max_velocity_error[0]) if score else "-")
        rows += [[name if policy == "feedforward" else "", policy, *row] for policy, row in cells.items()]
    header = ["mission", "policy", "the paper", "ours, reduced:\nlike for like", "ours, matched:\nexact F_A*"]
    return ResultTable("The largest errors, in m and m/s", header, rows, text_columns=2)


def _replanned(plan: Plan, vehicle: Vehicle, plant: str, force_model: str, progress: Progress) -> Plan | None:
    if plan.fingerprint == REFERENCE_FINGERPRINT:  # a user's own path, whose F_A* is the plant's
        return plan if force_model == "matched" else None
    with contextlib.suppress(PlanningError):
        return plan_mission(plan.mission, vehicle=vehicle, plant=plant, force_model=force_model, progress=progress)
    return None


def _pair(position: float | None, velocity: float | None) -> str:
    return "-" if position is None else f"{number(position)}, {number(velocity)}"


def bounds_table(found: Stability) -> ResultTable:
    """The paper has figures for its own two missions alone."""
    fit, (alpha0, alpha1) = found.uncertainty, PAPER_ALPHAS
    rows = [
        ["all missions", "α0, N", number(alpha0), "-", number(fit.alpha0)],
        ["", "α1, N s/m", number(alpha1), "-", number(fit.alpha1)],
        ["", "unseen samples covered", "-", "-", f"{fit.coverage:.1%}"],
    ]
    for mission in found.missions:
        scenario = mission.plan.mission.name
        printed, worked = {}, {}
        if scenario in _PRINTED:
            omega_n, v_lim, across, up = _PRINTED[scenario]
            printed = {"v_lim": v_lim, "position_bound": across**0.5, "velocity_bound": up**0.5}
            bounds = stability_bounds(alpha0=alpha0, alpha1=alpha1, mass=PAPER_MASS, omega_n=omega_n, zeta=_PAPER_ZETA)
            worked = vars(bounds)
        for name, label in _BOUNDS.items():
            rows.append(
                [
                    scenario if name == "v_lim" else "",
                    label,
                    *(number(each.get(name)) for each in (printed, worked, vars(mission.bounds))),
                ]
            )
        limits = mission.gain_limits
        source = "" if limits.whole_limit == limits.linearised_limit else ", as flown"
        rows.append(["", f"upper limit on ω_n, whole plan{source}", "-", "-", number(limits.whole_limit)])
    header = ["mission", "figure", "the paper\nprints", "its α and gains\ngive", "ours"]
    return ResultTable("Bounds and limits", header, rows, text_columns=2)
