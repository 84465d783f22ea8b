"""Scores as tables for the terminal."""

import math
from collections import Counter

from qrbp_gym.cli.support.console import print_table
from qrbp_gym.scoring.score import PAPER_ERRORS, Score


def print_scores(scores: list[Score]) -> None:
    """One episode of each policy, on one mission."""
    header = (
        "policy",
        "outcome",
        "position, m\nmax     RMS",
        "velocity, m/s\nmax     RMS",
        "clearance\nm",
        "saturated\ns",
        "energy, kJ\nshaft electric",
        "return",
    )
    rows = []
    for score in scores:
        rows.append(
            [
                score.policy,
                score.outcomes[0],
                f"{score.max_position_error[0]:.3f} {score.rms_position_error[0]:7.3f}",
                f"{score.max_velocity_error[0]:.3f} {score.rms_velocity_error[0]:7.3f}",
                _figure(score.min_clearance[0], 2),
                f"{score.saturated_time[0]:.2f}",
                f"{score.energy[0] / 1000:.2f} {_figure(score.electrical_energy[0] / 1000, 2):>8}",
                f"{score.episode_return[0]:.1f}",
            ]
        )
    for (scenario, policy), (position, velocity) in PAPER_ERRORS.items():
        if scenario == scores[0].scenario:
            rows.append([f"the paper's {policy}", "", f"{position:<5} {'-':>7}", f"{velocity:<5} {'-':>7}"])
    print_table(f"{_title(scores[0])}. Tracking errors:", header, rows, text_columns=2)


def print_leaderboard(scores: list[Score]) -> None:
    """Best first: by success, then by RMS position error."""
    header = (
        "policy",
        "episodes",
        "success, %",
        "RMS position\nerror, m",
        "largest position\nerror, m",
        "return",
        "electric\nkJ",
        "peak\nkW",
        "peak\nrad/s",
        "failures",
    )
    rows = []
    for score in sorted(scores, key=lambda score: (-score.success_rate, score.rms_position_error.mean())):
        failures = Counter(outcome for outcome in score.outcomes if outcome != "success")
        rows.append(
            [
                score.policy,
                str(len(score.outcomes)),
                _success(score),
                _mean(score, "rms_position_error", 3),
                _mean(score, "max_position_error", 3),
                _mean(score, "episode_return", 1),
                _figure(score.electrical_energy.mean() / 1000, 2),
                _figure(score.peak_electrical_power.max() / 1000, 1),
                _figure(score.peak_body_rate.max(), 1),
                ", ".join(f"{count} {outcome}" for outcome, count in failures.most_common()) or "-",
            ]
        )
    print_table(
        f"{_title(scores[0])}; seeds from {scores[0].seed}. Means with 95% intervals, and peaks over all episodes:",
        header,
        rows,
    )


def print_standings(groups: dict[str, list[Score]]) -> None:
    """One row an id, and one column a policy, the best first."""
    ranked = sorted(zip(*groups.values(), strict=True), key=lambda column: -sum(each.success_rate for each in column))
    first, header = ranked[0][0], ["environment", *(column[0].policy for column in ranked)]
    episodes = max(len(column[0].outcomes) for column in ranked)
    setting = f"{first.vehicle}, {first.conditions}, {episodes:,} episodes from seed {first.seed}"
    for title, cell in (("Success, %", _success), ("Return", lambda score: _mean(score, "episode_return", 0))):
        rows = [[name, *(cell(column[row]) for column in ranked)] for row, name in enumerate(groups)]
        print_table(f"{title}, with 95% intervals: {setting}", header, rows)


def _success(score: Score) -> str:
    low, high = score.interval("success_rate")
    return f"{100 * score.success_rate:.1f} ({100 * low:.1f}-{100 * high:.1f})"


def _title(score: Score) -> str:
    return f"{score.scenario}, {score.duration:.2f} s: {score.vehicle}, {score.plant} plant, {score.conditions}"


def _figure(value: float, digits: int) -> str:
    return f"{value:.{digits}f}" if math.isfinite(value) else "-"


def _mean(score: Score, metric: str, digits: int) -> str:
    mean = getattr(score, metric).mean()
    half = score.interval(metric)[1] - mean
    return f"{mean:.{digits}f}" + (f" ± {half:.{digits}f}" if math.isfinite(half) else "")
