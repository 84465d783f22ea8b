"""The upper limit on the outer gains, which the paper's Remark 4 leaves open."""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
from scipy.optimize import brentq

from qrbp_gym.aliases import Array, Progress
from qrbp_gym.analysis.closed_loop import ClosedLoop, deviation_scale
from qrbp_gym.analysis.subject import Subject, flown_rows

_OMEGAS = np.geomspace(0.5, 24, 27)
_ZETAS = np.linspace(0.2, 2, 13)
_OTHER_ZETAS = (0.4, 1.2)
# Trials, as multiples of the whole-plan limit: at the mission's own ζ, and at the others.
_OWN_SHARES, _OTHER_SHARES = (0.4, 0.6, 0.8, 1.25), (0.8, 1.25)
_NUDGE = 1e-3  # m
_LARGEST_EXPONENT = 200.0


@dataclass(frozen=True)
class Trial:
    """The mission flown at one pair of gains, whose ω_n is `share` of the linearised whole-plan limit.

    A growth is the largest factor by which a small deviation in position and velocity at the start has grown
    at the plan's end: `predicted_growth` by the linearisation, and `flown_growth` from six nudged flights,
    None if one crashed. The rest is of the flight with no nudge.
    """

    share: float
    omega_n: float
    zeta: float
    predicted_growth: float
    flown_growth: float | None
    max_position_error: float
    saturated_time: float
    outcome: str

    @property
    def shrank(self) -> bool:
        """Whether the deviation shrank in flight."""
        return self.flown_growth is not None and self.flown_growth < 1

    @property
    def confirmed(self) -> bool:
        """Whether the flights' deviation shrank or grew as the limit says."""
        return self.shrank == (self.share < 1)


@dataclass(frozen=True, eq=False)
class GainLimits:
    """Where the linearised closed loop, with its inner loop and motors, is stable along one plan.

    Below `frozen_limit`, an ω_n at the mission's `zeta`, the loop frozen at any instant has stable poles.
    That is exact for steady flight and only a guide along a manoeuvre, which may be past an unstable stretch
    before anything grows. Below `whole_limit` a deviation shrinks from the plan's start to its end. That is
    `linearised_limit`, unless one of the `trials` below it grew: then it is the last before that one which shrank.
    A limit is 0 if no ω_n tried is stable, and None if stability is not lost. None of them speaks of large errors.

    `frozen_rates` (1/s) and `log_growths` have one row for each of `zetas` and one column for each of
    `omega_ns`; below zero is stable. `rates_along` are the frozen rates at the mission's own gains, at `times`.
    """

    omega_n: float
    zeta: float
    frozen_limit: float | None
    whole_limit: float | None
    trials: tuple[Trial, ...]
    omega_ns: Array = field(repr=False)
    zetas: Array = field(repr=False)
    frozen_rates: Array = field(repr=False)
    log_growths: Array = field(repr=False)
    times: Array = field(repr=False)
    rates_along: Array = field(repr=False)
    linearised_limit: float | None = None

    def summary(self) -> dict[str, Any]:
        """Plain values for JSON."""
        plain = {name: value.tolist() if isinstance(value, np.ndarray) else value for name, value in vars(self).items()}
        return plain | {"trials": [asdict(trial) | {"confirmed": trial.confirmed} for trial in self.trials]}


def find_gain_limits(subject: Subject, progress: Progress) -> GainLimits:
    progress("Linearising the closed loop", 0, 1)
    loop, gains = ClosedLoop(subject.context), subject.gains

    def frozen_rate(omega_n: float, zeta: float) -> float:
        return float(loop.frozen_rates(omega_n, zeta).max())

    maps = np.empty((2, len(_ZETAS), len(_OMEGAS)))
    for row, zeta in enumerate(_ZETAS):
        progress("Mapping the stable gains", row + 1, len(_ZETAS) + 3)
        maps[:, row] = [[rate(omega_n, zeta) for omega_n in _OMEGAS] for rate in (frozen_rate, loop.log_growth)]

    progress("Flying both sides of the limit", len(_ZETAS) + 1, len(_ZETAS) + 3)
    whole = {zeta: _limit(loop.log_growth, zeta) for zeta in sorted({gains.zeta, *_OTHER_ZETAS})}
    wanted = [
        (share, share * limit, zeta)
        for zeta, limit in whole.items()
        if limit
        for share in (_OWN_SHARES if zeta == gains.zeta else _OTHER_SHARES)
    ]
    trials = _fly(subject, loop, wanted) if wanted else ()
    return GainLimits(
        omega_n=gains.omega_n,
        zeta=gains.zeta,
        frozen_limit=_limit(frozen_rate, gains.zeta),
        whole_limit=_borne_out(whole[gains.zeta], [each for each in trials if each.zeta == gains.zeta]),
        linearised_limit=whole[gains.zeta],
        trials=trials,
        omega_ns=_OMEGAS.copy(),
        zetas=_ZETAS.copy(),
        frozen_rates=maps[0],
        log_growths=maps[1],
        times=loop.frozen_times,
        rates_along=loop.frozen_rates(gains.omega_n, gains.zeta),
    )


def _limit(rate: Callable[[float, float], float], zeta: float) -> float | None:
    """The ω_n at which stability is first lost."""
    stable = np.array([rate(omega_n, zeta) < 0 for omega_n in _OMEGAS])
    lost = np.flatnonzero(stable[:-1] & ~stable[1:])
    if not len(lost):
        return None if stable.any() else 0.0
    return float(brentq(rate, _OMEGAS[lost[0]], _OMEGAS[lost[0] + 1], args=(zeta,), xtol=1e-3))


def _borne_out(limit: float | None, trials: list[Trial]) -> float | None:
    """The linearisation is about the plan, and fails where a flight strays from that."""
    held = 0.0
    for trial in (each for each in trials if each.share < 1):
        if trial.shrank:
            held = trial.omega_n
        elif held:
            return held
    return limit if held or not trials else 0.0


def _fly(subject: Subject, loop: ClosedLoop, wanted: list[tuple[float, float, float]]) -> tuple[Trial, ...]:
    """Seven flights a trial: one on the plan, and one nudged along each axis of position and velocity."""
    gains = np.array(wanted)[:, 1:]
    offsets = np.vstack([np.eye(7, 6, -1) * _NUDGE * deviation_scale(omega_n) for omega_n in gains[:, 0]])
    score = subject.fly(offsets, np.repeat(gains, 7, axis=0))
    trials = []
    for index, (share, omega_n, zeta) in enumerate(wanted):
        logs = score.logs[7 * index : 7 * index + 7]
        ends = np.array([[*log.position[-1], *log.velocity[-1]] for log in logs]) / deviation_scale(omega_n)
        crashed = any(flown_rows(log) < len(log.time) for log in logs)
        flown = None if crashed else float(np.linalg.norm((ends[1:] - ends[0]) / _NUDGE, 2))
        predicted = math.exp(min(loop.log_growth(omega_n, zeta), _LARGEST_EXPONENT))
        error, saturated = float(score.max_position_error[7 * index]), float(score.saturated_time[7 * index])
        trials.append(Trial(share, omega_n, zeta, predicted, flown, error, saturated, logs[0].outcome))
    return tuple(trials)
