"""What can be proved about the error dynamics ë + K_D ė + K_P e = ΔF_A / m, with equal gains on the axes."""

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qrbp_gym.aliases import Array
from qrbp_gym.errors import InputError, check_number

PAPER_ALPHAS = (54.61, 8.53)
PAPER_MASS = 9.07
_SMALLEST, _LARGEST = 1e-6, 1e6


@dataclass(frozen=True)
class Bounds:
    """What follows from the premise ‖ΔF_A‖ ≤ α0 + α1 ‖ė‖, if thrust and attitude follow their commands at once.

    `nominal_condition` is Claim 1's: K_P and K_D are positive, so with ΔF_A = 0 the errors go to zero.
    `robust_condition` is Claim 2's: K_D > α1 / m as well, so the errors stay bounded.

    `v_lim`, `position_bound` and `velocity_bound` are the level and the semi-axes of the paper's set Ω_c.
    They guarantee nothing: the paper calls the set invariant, but an allowed ΔF_A can push the error out.

    `peak_position_bound` and `peak_velocity_bound` are guaranteed ultimately, once the start has been
    forgotten. They need `loop_gain`, ‖h′‖₁ α1 / m, to be below 1, which is stricter than Claim 2.

    A figure whose condition is broken is None. `statements()` says why.
    """

    alpha0: float
    alpha1: float
    mass: float
    omega_n: float
    zeta: float
    nominal_condition: bool
    robust_condition: bool
    loop_gain: float | None = None
    v_lim: float | None = None
    position_bound: float | None = None
    velocity_bound: float | None = None
    peak_position_bound: float | None = None
    peak_velocity_bound: float | None = None

    def statements(self) -> list[str]:
        """Each result in plain words, with what it does and does not guarantee."""
        k_p, k_d = _gains(self.omega_n, self.zeta)
        gains, needed = f"K_P = {k_p:.4g} and K_D = {k_d:.4g}", f"α1/m = {self.alpha1 / self.mass:.4g}"
        if not self.nominal_condition:
            return [f"These gains break Claim 1's condition: {gains} are not both positive. There is no bound."]
        first = f"Claim 1's condition holds: {gains} are positive, so a perfect feedforward leaves no error."
        if not self.robust_condition:
            broken = f"These gains break Claim 2's condition: K_D = {k_d:.4g} is not above {needed}."
            return [first, f"{broken} There is no bound. Raise ω_n or ζ, or improve the feedforward."]
        if self.peak_position_bound is None:
            peak = (
                f"These gains break the peak bound's condition: ‖h′‖₁ α1/m = {self.loop_gain:.3g} is not below 1, "
                "so it gives no number."
            )
        else:
            peak = (
                f"The peak bound is {self.peak_position_bound:.2f} m and {self.peak_velocity_bound:.2f} m/s. Under the "
                "premise it is guaranteed once the start is forgotten, and not before."
            )
        return [
            first,
            f"Claim 2's condition holds: K_D = {k_d:.4g} is above {needed}, so the errors stay bounded.",
            f"The paper's set Ω_c has V_lim = {self.v_lim:.2f}, and semi-axes of {self.position_bound:.2f} m and "
            f"{self.velocity_bound:.2f} m/s. It is no guarantee: an allowed ΔF_A can push the error out of it.",
            peak,
        ]

    def summary(self) -> dict[str, Any]:
        """Plain values for JSON."""
        return {**asdict(self), "statements": self.statements()}


def stability_bounds(*, alpha0: float, alpha1: float, mass: float, omega_n: float, zeta: float) -> Bounds:
    """The conditions and bounds for α0 in N, α1 in N s/m, a mass in kg, K_P = ω_n² and K_D = 2 ζ ω_n.

    Examples:
        >>> bounds = qrbp_gym.analysis.stability_bounds(alpha0=54.61, alpha1=8.53, mass=9.07, omega_n=3, zeta=0.7071)
        >>> round(bounds.position_bound, 2), bounds.robust_condition
        (2.75, True)
    """
    given = (
        _checked("alpha0", alpha0),
        _checked("alpha1", alpha1),
        _checked("mass", mass, _SMALLEST),
        _checked("omega_n", omega_n),
        _checked("zeta", zeta),
    )
    alpha0, alpha1, mass, omega_n, zeta = given
    if min(omega_n, zeta) == 0:
        return Bounds(*given, nominal_condition=False, robust_condition=False)
    _checked("omega_n", omega_n, _SMALLEST), _checked("zeta", zeta, _SMALLEST)
    k_p, k_d = _gains(omega_n, zeta)
    position_gain, velocity_gain = impulse_norms(omega_n, zeta)
    loop_gain = velocity_gain * alpha1 / mass
    if mass * k_d <= alpha1:
        return Bounds(*given, nominal_condition=True, robust_condition=False, loop_gain=loop_gain)
    v_lim = max(k_p, 1) * ((alpha0 / (mass * k_p)) ** 2 + (alpha0 / (mass * k_d - alpha1)) ** 2)
    disturbance = alpha0 / mass / (1 - loop_gain) if loop_gain < 1 else None
    return Bounds(
        *given,
        nominal_condition=True,
        robust_condition=True,
        loop_gain=loop_gain,
        v_lim=v_lim,
        position_bound=math.sqrt(2 * v_lim / k_p),
        velocity_bound=math.sqrt(2 * v_lim),
        peak_position_bound=None if disturbance is None else position_gain * disturbance,
        peak_velocity_bound=None if disturbance is None else velocity_gain * disturbance,
    )


def lyapunov(
    position_error: ArrayLike, velocity_error: ArrayLike, *, omega_n: float, zeta: float, epsilon: float = 0.0
) -> Array:
    """The paper's V = ½ (K_P + ε K_D) ‖e‖² + ½ ‖ė‖² + ε e·ė, of one pair of vectors or of rows of them.

    With ΔF_A = 0 it falls strictly for 0 < ε < K_D. Ω_c is the set V ≤ V_lim in the paper's limit, ε = 0.

    Examples:
        >>> float(qrbp_gym.analysis.lyapunov([1, 0, 0], [0, 0, 2], omega_n=3, zeta=0.7071))  # m, and m/s
        6.5
    """
    position, velocity = np.asarray(position_error, dtype=float), np.asarray(velocity_error, dtype=float)
    if position.shape != velocity.shape or position.shape[-1:] != (3,):
        raise InputError(f"both errors should have shape (3,) or (n, 3), not {position.shape} and {velocity.shape}")
    k_p, k_d = _gains(_checked("omega_n", omega_n), _checked("zeta", zeta))
    stiffness = k_p + _checked("epsilon", epsilon) * k_d
    return np.asarray(((stiffness * position**2 + velocity**2) / 2 + epsilon * position * velocity).sum(axis=-1))


def impulse_norms(omega_n: float, zeta: float) -> tuple[float, float]:
    """‖h‖₁ and ‖h′‖₁, where h is the impulse response of 1 / (s² + K_D s + K_P)."""
    root = math.sqrt(abs((1 - zeta) * (1 + zeta)))
    if zeta < 1:
        # Each half swing is the last one shrunk by the same factor, so the swings sum as a geometric series.
        peak_time, lost = math.acos(zeta) / root, -math.expm1(-math.pi * zeta / root)
    else:
        peak_time, lost = math.acosh(zeta) / root if root else 1.0, 1.0
    return (2 - lost) / lost / omega_n**2, 2 * math.exp(-zeta * peak_time) / omega_n / lost


def _gains(omega_n: float, zeta: float) -> tuple[float, float]:
    return omega_n**2, 2 * zeta * omega_n


def _checked(name: str, value: object, least: float = 0.0) -> float:
    return check_number(name, value, least, _LARGEST)
