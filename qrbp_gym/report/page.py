"""The report: our counterpart of each result in the paper, on one page."""

from collections.abc import Sequence

import qrbp_gym
from qrbp_gym import registry
from qrbp_gym.aliases import PathLike, Progress, no_progress
from qrbp_gym.analysis.study import Stability, analyse_stability
from qrbp_gym.files.atomic import check_writable, write_text
from qrbp_gym.planning.mission import Mission
from qrbp_gym.planning.plan import Plan
from qrbp_gym.plant.steady.reduced import reduce
from qrbp_gym.report import findings, stability_figures, tracking
from qrbp_gym.report.comparison import bounds_table, errors_table
from qrbp_gym.report.markup import Block, CaptionedFigure, Heading, html_page
from qrbp_gym.report.plan_figure import plan_figure
from qrbp_gym.report.polar_figure import polar_figure
from qrbp_gym.report.reduction_figure import reduction_figure
from qrbp_gym.scoring.evaluation import evaluate
from qrbp_gym.scoring.score import Score
from qrbp_gym.vehicle.description import Vehicle

_PAPER = (
    "McIntosh, Mishra and Reddinger, “An Aerodynamic Feedforward-Feedback Architecture for Tailsitter Control in "
    "Hybrid Flight Regimes”"
)


def write_report(
    path: PathLike,
    missions: Sequence[Mission | Plan],
    vehicle: Vehicle,
    plant: str,
    progress: Progress = no_progress,
    force_model: str = "matched",
    own: Sequence[Sequence[Score]] = (),
) -> None:
    """`own` has, for each mission, the scores of the user's controllers from trim in still air."""
    check_writable(path)
    found = analyse_stability(missions, vehicle=vehicle, plant=plant, force_model=force_model, progress=progress)
    plans = [each.plan for each in found.missions]
    scores = [
        [evaluate(name, plan, vehicle=vehicle, plant=plant, progress=progress) for name in registry.CASCADE_POLICIES]
        for plan in plans
    ]
    for flown, theirs in zip(scores, own, strict=False):
        flown += theirs
    departures = [tracking.departures_table(plan, vehicle, plant, progress) for plan in plans]

    progress("Drawing the report", 0, 1)
    opening: list[Block] = [
        f"Our counterpart of each result in {_PAPER}. Made by qrbp-gym {qrbp_gym.__version__}, for the vehicle "
        f"{vehicle.name} on the {plant} plant, with no wind but a mission's forecast.",
        "The paper's simulator is not public, and it gives only its vehicle's mass and no obstacle positions. Ours are "
        "estimates in the same class, so compare trends and sizes, not digits.",
    ]
    sections: dict[str, list[Block]] = {
        "The paper's figures beside ours": [
            errors_table(plans, vehicle, plant, progress),
            "The paper plans on a reduced model and flies a richer plant, and so does “reduced”. "
            "“Matched” plans on the "
            "plant's own steady forces: its F_A* is exact, which no real flight's can be.",
            bounds_table(found),
            "At ω_n = 1.5 the paper prints half of the V_lim that its own formula gives. The peak bound and the upper "
            f"limit on the gains are not in the paper. These, and the plans below, use the {force_model} forces.",
        ],
        "The reduced model": _reduction(vehicle, plant),
        "Lift and drag": [
            CaptionedFigure(
                polar_figure(vehicle),
                "The lift and drag fits. The paper plant flies Eq. 10, and its perturbed feedforward the second fit. "
                "The high-fidelity plant flies its own wings, and its perturbed feedforward takes 0.8 of their forces.",
            )
        ],
        "Plans and their feedforward": _plans(plans, vehicle),
        "Tracking under three feedforwards": _tracking(plans, vehicle, scores),
        "What each departure from the printed law buys": [
            "The feedforward policy is flown with one departure switched off at a time: from the plan's start, and "
            "from 1 m off along each axis, both ways. Recovered means ending within 1 m and 1.5 m/s of the plan. "
            "Flights go on past a failure, so a lost one has large errors. The names are the fields of "
            "qrbp_gym.Departures, and what qrbp evaluate --without takes.",
            *departures,
        ],
        "The uncertainty bound": [
            *findings.uncertainty_findings(found.uncertainty),
            CaptionedFigure(
                stability_figures.scatter_figure(found.uncertainty),
                "The feedforward's error against the velocity error. A dot is one step, and red if above our bound.",
            ),
        ],
        "Convergence from outside Ω_c": _convergence(found),
        "The upper limit on the gains": _gain_limits(found),
    }
    write_text(path, html_page("The tailsitter's cascade, beside the paper", opening, sections))


def _reduction(vehicle: Vehicle, plant: str) -> list[Block]:
    found = reduce(vehicle, plant)
    model = found.model
    lift, drag = (
        ", ".join(f"{term:.3g}" for term in terms.elements()) for terms in (model.lift_terms, model.drag_terms)
    )
    return [
        f"Eq. 8 and 10 are regressed on the plant's steady forces at {len(found.samples):,} points of speed, angle of "
        f"attack and thrust, in near-level flight. That gives a = ({lift}), b = ({drag}), and "
        f"{float(model.wake_factor):.3g} "
        f"for the wake's factor. The force is then off by {found.error:.2g} N RMS, or "
        f"{found.error / model.body.weight:.1%} of the weight.",
        CaptionedFigure(reduction_figure(found), "The reduced model's force against the plant's, and where they part."),
    ]


def _plans(plans: list[Plan], vehicle: Vehicle) -> list[Block]:
    blocks: list[Block] = []
    for plan in plans:
        caption = (
            f"The planned path, which takes {plan.duration:.2f} s, and its aerodynamic feedforward. F_A* is here the "
            "force on the vehicle: the paper's symbol has the other sign."
        )
        blocks += [Heading(plan.mission.name), CaptionedFigure(plan_figure(plan, vehicle), caption)]
    return blocks


def _tracking(plans: list[Plan], vehicle: Vehicle, scores: list[list[Score]]) -> list[Block]:
    blocks: list[Block] = ["The three cascades share their gains, inner loop and allocator, and differ in F_A* alone."]
    for plan, flown in zip(plans, scores, strict=True):
        figure = tracking.tracking_figure(plan, vehicle, flown)
        caption = "Path, position and velocity under the optimal feedforward, a perturbed one, and none"
        caption += "; and under your own controller." if len(flown) > len(registry.CASCADE_POLICIES) else "."
        blocks += [Heading(plan.mission.name), CaptionedFigure(figure, caption), tracking.tracking_table(flown)]
        blocks += [f"{score.policy}, at {each.time:.2f} s: {each.cause}" for score in flown for each in score.failures]
    return blocks


def _convergence(found: Stability) -> list[Block]:
    blocks: list[Block] = [
        "Ω_c and the peak bound come from our fitted α0 and α1. Both assume that thrust and attitude follow their "
        "commands at once, which saturated rotors do not. The peak bound grows without limit as its own "
        "condition nears breaking, so it is not always the smaller.",
        "Each start lies a tenth beyond Ω_c, up to 100 m or 50 m/s. “Inside Ω_c” is all that the paper asks; "
        "“converged” also ends within 1 m and 1.5 m/s of the plan. The cascade does not steer round obstacles, so a "
        "flight may converge through one: its outcome says so. Each start is also flown at every tenth of its offset, "
        "which gives the last column.",
    ]
    for each in found.missions:
        blocks += [
            Heading(f"{each.plan.mission.name}, at ω_n = {each.bounds.omega_n:g} and ζ = {each.bounds.zeta:g}"),
            " ".join(each.bounds.statements()),
            CaptionedFigure(
                stability_figures.convergence_figure(each, found.vehicle),
                "Paths, the plane of the two errors, and the Lyapunov function. A dot marks each start, and a cross "
                "the end of a flight that did not converge.",
            ),
            *findings.recovery_findings(each),
        ]
    return blocks


def _gain_limits(found: Stability) -> list[Block]:
    blocks: list[Block] = [
        "The paper's proof puts no upper limit on the gains, since it leaves out the inner loop (its Remark 4). Here "
        "the whole closed loop is linearised along the plan: the real control law, the motors and the plant."
    ]
    for each in found.missions:
        caption = "The stable gains, in blue, and the frozen poles along the plan."
        blocks += [
            Heading(each.plan.mission.name),
            CaptionedFigure(stability_figures.gain_figure(each.gain_limits), caption),
            *findings.limit_findings(each.gain_limits),
        ]
    return blocks
