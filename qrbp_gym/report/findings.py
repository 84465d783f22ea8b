"""The stability analysis in words and tables, for the terminal and the page alike."""

from dataclasses import dataclass

from qrbp_gym.analysis.bounds import PAPER_ALPHAS
from qrbp_gym.analysis.convergence import CONVERGED
from qrbp_gym.analysis.gain_limits import GainLimits
from qrbp_gym.analysis.study import MissionStability
from qrbp_gym.analysis.uncertainty import Uncertainty

_WANTED_COVERAGE = 0.98


@dataclass(frozen=True)
class ResultTable:
    """The first `text_columns` hold words, and the rest figures."""

    title: str
    header: list[str]
    rows: list[list[str]]
    text_columns: int = 1


Finding = str | ResultTable


def number(value: float | None, style: str = ".2f") -> str:
    return "-" if value is None else format(value, style)


def uncertainty_findings(fit: Uncertainty) -> list[Finding]:
    found = fit.summary()
    findings: list[Finding] = [
        f"‖ΔF_A‖ ≤ α0 + α1 ‖ė‖, with α0 = {fit.alpha0:.2f} N and α1 = {fit.alpha1:.2f} N s/m. The paper has "
        f"{PAPER_ALPHAS[0]} and {PAPER_ALPHAS[1]} on its own simulator. The fit is of {found['fitted_flights']} "
        f"flights at random gains and from random starts. Another {found['unseen_flights']} were kept out of it. "
        f"Together they flew {fit.missions} plan{'s' * (fit.missions > 1)}; {fit.strayed} of the flights crashed or "
        "ended off the plan, and are included.",
        f"The bound covers {fit.coverage:.1%} of the unseen flights' samples, and {found['fitted_coverage']:.1%} of "
        f"those in the fit. Samples along one flight are not independent: {found['flights_wholly_covered']} of the "
        f"{found['unseen_flights']} unseen flights lie wholly under it, and the worst has "
        f"{found['worst_flight_coverage']:.0%} under it. It is an estimate for the planned air, and no guarantee.",
    ]
    if fit.coverage < _WANTED_COVERAGE:
        cause = (
            "The prediction interval assumes normal scatter about the line, which would leave 0.5% above it. This "
            "scatter has a long upper tail, since ΔF_A also follows the error in attitude, which ‖ė‖ does not measure."
            if found["fitted_coverage"] < 0.99
            else "The fit itself is well covered, so its flights were too few, or too unlike the unseen ones."
        )
        findings.append(
            f"That is short of {_WANTED_COVERAGE:.0%}. {cause} Taking α0 from the fit's own 99.5% quantile instead "
            f"gives {found['quantile_alpha0']:.1f} N, which covers {found['quantile_coverage']:.1%} of the unseen "
            "samples."
        )
    return findings


def recovery_findings(mission: MissionStability) -> list[Finding]:
    header = ["start", "verdict", "outcome", "offset", "inside Ω_c\nfrom, s", "final error\nm", "final error\nm/s"]
    rows = [
        [
            each.direction,
            each.verdict,
            each.outcome or "-",
            f"{each.offset:.1f} {each.unit}",
            number(each.inside_from),
            number(each.final_position_error),
            number(each.final_velocity_error),
            f"{each.converges_up_to:.1f} {each.unit}",
        ]
        for each in mission.recoveries
    ]
    flown = [each for each in mission.recoveries if each.log is not None]
    failed = [each.direction for each in flown if each.verdict != CONVERGED]
    text = (
        f"Of {len(flown)} starts flown, {len(flown) - len(failed)} converged, ending within 1 m and 1.5 m/s of the "
        "plan." + (f" These did not: {', '.join(failed)}." if failed else "")
    )
    if left := [each.direction for each in flown if each.exits]:
        text += f" These left Ω_c after entering it: {', '.join(left)}."
    outside = all(each.inside_from != 0 for each in flown) and mission.bounds.v_lim is not None
    title = "Starts outside Ω_c" if outside else "Starts off the plan (Ω_c is missing, or too large to leave)"
    return [ResultTable(title, [*header, "converges\nup to"], rows, text_columns=3), text]


def limit_findings(limits: GainLimits) -> list[Finding]:
    worst = limits.rates_along.argmax()
    refuted = limits.linearised_limit is not None and limits.whole_limit != limits.linearised_limit
    reach = "no ω_n that was flown" if refuted and not limits.whole_limit else _reach(limits, limits.whole_limit)
    text = (
        f"At ζ = {limits.zeta:g}, {reach} makes a small deviation shrink over the whole "
        f"plan, and {_reach(limits, limits.frozen_limit)} makes the loop stable when frozen at each instant. "
        f"At ω_n = {limits.omega_n:g}, {(limits.rates_along >= 0).mean():.0%} of the instants are unstable, and the "
        f"least stable pole has a real part of {limits.rates_along[worst]:+.2f} /s, at {limits.times[worst]:.1f} s. "
        "Frozen poles are exact for steady flight, and only a guide along a short manoeuvre."
    )
    if refuted:
        text += (
            f" The whole-plan limit is taken from the flights: the linearisation gives {limits.linearised_limit:.2f}, "
            "which they refute."
        )
    if not limits.trials:
        return [text]
    header = ["outcome", "ζ", "ω_n", "of linear\nlimit", "growth\npredicted", "growth\nflown", "largest\nerror, m"]
    rows = [
        [
            each.outcome,
            f"{each.zeta:.2f}",
            f"{each.omega_n:.2f}",
            f"{each.share:.0%}",
            _growth(each.predicted_growth),
            _growth(each.flown_growth),
            f"{each.max_position_error:.2f}",
            f"{each.saturated_time:.2f}",
            "yes" if each.confirmed else "no",
        ]
        for each in limits.trials
    ]
    agreeing = sum(each.confirmed for each in limits.trials)
    verdict = (
        "Growth is the factor by which the worst nudge of 1 mm at the start has grown at the end. Flight agrees with "
        f"the linearised limit in {agreeing} of {len(rows)} trials. It is for small errors: large ones saturate the "
        "rotors, and can lose control at lower gains."
    )
    if agreeing < len(rows):
        verdict += " Where they differ, trust the flight: the linearisation is about the plan, which a flight leaves."
    return [text, ResultTable("Flown on both sides of the limit", [*header, "saturated\ns", "agrees"], rows), verdict]


def _reach(limits: GainLimits, limit: float | None) -> str:
    if limit is None:
        return f"even ω_n = {limits.omega_ns[-1]:g}, the most tried,"
    return f"ω_n up to {limit:.2f}" if limit else f"no ω_n from {limits.omega_ns[0]:g} to {limits.omega_ns[-1]:g}"


def _growth(factor: float | None) -> str:
    if factor is None:
        return "crashed"
    return f"{factor:.3f}" if factor < 10 else f"{factor:.0f}" if factor < 1e5 else f"{factor:.0e}"
