import json
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, signal
from typer.testing import CliRunner

from qrbp_gym import InputError
from qrbp_gym.analysis import lyapunov, stability_bounds
from qrbp_gym.analysis.bounds import impulse_norms
from qrbp_gym.cli.main import app

PAPER = {"alpha0": 54.61, "alpha1": 8.53, "mass": 9.07, "omega_n": 3.0, "zeta": 0.7071}
FIGURES = ("v_lim", "position_bound", "velocity_bound", "peak_position_bound", "peak_velocity_bound")


def options(**changes):
    return [f"--{name.replace('_', '-')}={value}" for name, value in (PAPER | changes).items() if value is not None]


def calculate(*extra, **changes):
    return CliRunner().invoke(app, ["stability", *options(**changes), *extra], catch_exceptions=False)


@pytest.mark.parametrize(
    ("omega_n", "expected"), [(3, (33.95, 7.54**0.5, 67.89**0.5, 1.04, 2.73)), (1.5, (74.61, 8.14, 12.22, 7.25, 9.51))]
)
def test_the_papers_figures(omega_n, expected):
    found = json.loads(calculate("--json", omega_n=omega_n).stdout)
    assert [found[name] for name in FIGURES] == pytest.approx(expected, abs=0.006)


@pytest.mark.parametrize(
    ("changes", "words", "numbers"),
    [({"zeta": 0}, "break Claim 1", 0), ({"zeta": 0.15}, "break Claim 2", 0), ({"zeta": 0.17}, "break the peak", 3)],
)
def test_a_broken_condition_gives_a_statement_and_no_number(changes, words, numbers):
    result = calculate("--json", **changes)
    assert result.exit_code == 0
    assert [json.loads(result.stdout)[name] is not None for name in FIGURES] == [n < numbers for n in range(5)]
    assert words in calculate(**changes).stdout


@pytest.mark.parametrize(
    "changes",
    [
        {"mass": 0},
        {"alpha0": -1},
        {"alpha1": "nan"},
        {"omega_n": "inf"},
        {"zeta": -1},
        {"zeta": None},
        {"plant": "paper"},
    ],
)
def test_mistakes_are_named(changes):
    with pytest.raises(InputError, match=next(iter(changes))):
        calculate(**changes)


def test_calculating_loads_no_simulator():
    script = (
        "import sys; from qrbp_gym.cli.main import app; app(sys.argv[1:], standalone_mode=False); "
        "sys.exit(sorted({'casadi', 'llvmlite', 'matplotlib', 'scipy'} & set(sys.modules)) or 0)"
    )
    subprocess.run([sys.executable, "-c", script, "stability", *options()], check=True, capture_output=True)


@given(*[st.floats(1e-6, 1e6)] * 5)
def test_any_allowed_input_gives_finite_figures(alpha0, alpha1, mass, omega_n, zeta):
    bounds = stability_bounds(alpha0=alpha0, alpha1=alpha1, mass=mass, omega_n=omega_n, zeta=zeta)
    json.dumps(bounds.summary(), allow_nan=False)
    assert (bounds.v_lim is not None) == (2 * zeta * omega_n * mass > alpha1)


@pytest.mark.parametrize("omega_n", [0.8, 3.0])
def test_the_semi_axes_lie_on_the_level_set(omega_n):
    bounds = stability_bounds(**PAPER | {"omega_n": omega_n})
    ends = np.diag([bounds.position_bound, 0, 0]), np.diag([0, bounds.velocity_bound, 0])
    assert lyapunov(*ends, omega_n=omega_n, zeta=PAPER["zeta"])[:2] == pytest.approx(bounds.v_lim)


def impulse_responses(omega_n, zeta, times):
    return [signal.impulse((top, [1, 2 * zeta * omega_n, omega_n**2]), T=times)[1] for top in ([1], [1, 0])]


@pytest.mark.parametrize("zeta", [0.1, 0.7071, 1 - 1e-9, 1, 1 + 1e-9, 3])
def test_the_impulse_norms_match_scipy(zeta):
    times = np.linspace(0, 50, 10_001)
    expected = [np.trapezoid(np.abs(response), times) for response in impulse_responses(2, zeta, times)]
    assert impulse_norms(2, zeta) == pytest.approx(expected, rel=2e-3)


def error_history(bounds, direction, start, dt):
    """One axis of the error dynamics, under the largest force allowed. `direction(step, state)` gives its signs."""
    dynamics = [[0, 1, 0], [-(bounds.omega_n**2), -2 * bounds.zeta * bounds.omega_n, 1 / bounds.mass], [0, 0, 0]]
    step, states = linalg.expm(np.array(dynamics) * dt)[:2], [np.array(start, dtype=float)]
    for index in range(4000):
        state = states[-1]
        states.append(step @ [*state, direction(index, state) * (bounds.alpha0 + bounds.alpha1 * np.abs(state[1]))])
    return np.array(states)


@pytest.mark.parametrize(("alpha1", "omega_n", "least"), [(0, 3, 0.995), (8.53, 3, 0.8), (8.53, 1.5, 0.6)])
def test_the_peak_bound_holds_and_is_approached(alpha1, omega_n, least):
    """The worst force is the largest allowed, switched on a line in the phase plane. Every slope is tried.

    With α1 = 0 the bound is attained. Otherwise it is not, since it takes ‖ė‖ to be always at its peak.
    """
    bounds = stability_bounds(**PAPER | {"alpha1": alpha1, "omega_n": omega_n})
    angles = np.linspace(0, 2 * np.pi, 360, endpoint=False)

    def direction(step, state):
        return np.where(np.cos(angles) * state[1] + np.sin(angles) * omega_n * state[0] >= 0, 1, -1)

    history = error_history(bounds, direction, np.zeros((2, len(angles))), 0.012 / omega_n)
    reached = np.abs(history).max(axis=(0, 2)) / [bounds.peak_position_bound, bounds.peak_velocity_bound]
    assert np.all(reached <= 1 + 1e-9)
    assert np.all(reached > least)


def test_an_allowed_force_leaves_the_papers_set():
    bounds = stability_bounds(**PAPER)
    start = [np.sqrt(2 * bounds.v_lim - 0.5**2) / 3, 0.5]
    errors = error_history(bounds, lambda step, state: 1, start, 1e-5)[[0, -1], :, None] * [1, 0, 0]
    before, after = lyapunov(errors[:, 0], errors[:, 1], omega_n=3, zeta=PAPER["zeta"])
    assert before == pytest.approx(bounds.v_lim)
    assert after > bounds.v_lim + 0.01


@given(st.floats(0.3, 8), st.floats(0.1, 2), st.floats(0.05, 0.95), st.integers(0, 1000))
def test_the_lyapunov_function_falls_as_claim_1_says(omega_n, zeta, share, seed):
    k_p, k_d = omega_n**2, 2 * zeta * omega_n
    errors, epsilon = np.random.default_rng(seed).normal(size=(2, 3)), share * k_d
    change = 1e-6 * np.array([[0, 1], [-k_p, -k_d]]) @ errors
    after, before = (lyapunov(*errors + way * change, omega_n=omega_n, zeta=zeta, epsilon=epsilon) for way in (1, -1))
    expected = -(k_d - epsilon) * errors[1] @ errors[1] - epsilon * k_p * errors[0] @ errors[0]
    assert (after - before) / 2e-6 == pytest.approx(expected, rel=1e-5)
