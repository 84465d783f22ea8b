import functools
import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from typer.testing import CliRunner

import qrbp_gym
from qrbp_gym.aliases import no_progress
from qrbp_gym.analysis import analyse_stability, gain_limits, stability_bounds
from qrbp_gym.analysis.closed_loop import ClosedLoop
from qrbp_gym.analysis.convergence import fly_recoveries
from qrbp_gym.analysis.subject import find_subject
from qrbp_gym.analysis.uncertainty import Uncertainty, fit_line
from qrbp_gym.cli.main import app
from qrbp_gym.report.findings import limit_findings


def subject(scenario, **gains):
    return find_subject(scenario, "crc-20-v2", "high-fidelity", "matched", no_progress, **gains)


def test_the_fit_is_scipys_line_and_covers_normal_scatter():
    random = np.random.default_rng(0)
    speeds = random.uniform(0, 5, size=(2, 40_000))
    fitted, unseen = np.stack([speeds, 30 + 8 * speeds + random.normal(0, 6, speeds.shape)], axis=2)
    fit = Uncertainty(*fit_line(fitted), 1, 0, (fitted,), (unseen,))
    line = stats.linregress(*fitted.T)
    assert (fit.alpha1, fit.intercept) == pytest.approx((line.slope, line.intercept))
    assert fit.alpha0 == pytest.approx(30 + 6 * stats.norm.ppf(0.995), rel=0.01)
    assert fit.coverage == pytest.approx(0.995, abs=0.0015)
    assert replace(fit, unseen=(unseen + np.array([0, 100]),)).coverage == 0


@pytest.fixture(scope="module")
def cruise():
    """The command's whole analysis of steady flight, where frozen poles are exact."""
    result = CliRunner().invoke(app, ["stability", "--scenario", "cruise", "--flights", "2", "--json"])
    assert result.exit_code == 0, result.exception
    return json.loads(result.stdout)


def test_the_command_fits_on_some_plans_and_tests_on_others(cruise):
    fit, (mission,) = cruise["uncertainty"], cruise["missions"]
    assert (fit["missions"], fit["fitted_flights"], fit["unseen_flights"]) == (5, 6, 6)
    assert (mission["alpha0"], mission["alpha1"]) == (fit["alpha0"], fit["alpha1"])
    assert fit["fitted_coverage"] > 0.9


def test_flights_on_both_sides_confirm_the_whole_plan_limit(cruise):
    trials = cruise["missions"][0]["gain_limits"]["trials"]
    assert {trial["flown_growth"] < 1 for trial in trials} == {True, False}
    for trial in trials:
        assert trial["confirmed"]
        if trial["share"] < 1:
            assert trial["flown_growth"] == pytest.approx(trial["predicted_growth"], rel=0.05, abs=2e-3)


@pytest.mark.parametrize(
    ("growths", "limit"),
    [((0.6, 16, 70, 2e3), 2.4), ((0.6, 0.7, None, 9), 3.6), ((2, 3, 4, 5), 0), ((0.1, 0.2, 0.3, 5), 6)],
)
def test_the_limit_is_no_higher_than_its_flights_bear_out(growths, limit):
    shares = zip((0.4, 0.6, 0.8, 1.25), growths, strict=True)
    trials = [gain_limits.Trial(share, 6 * share, 0.7, 0.5, growth, 0, 0, "success") for share, growth in shares]
    found = gain_limits._borne_out(6.0, trials)
    text = limit_findings(gain_limits.GainLimits(1.5, 0.7, 0, found, trials, *np.ones((6, 1)), 6.0))[0]
    assert found == pytest.approx(limit) and ("up to 6.00" in text) == (limit == 6) == ("refute" not in text)


@pytest.mark.parametrize("share", [0.9, 1.1])
def test_the_compiled_policy_loses_stability_at_the_frozen_limit(cruise, share):
    omega_n = share * cruise["missions"][0]["gain_limits"]["frozen_limit"]
    score = qrbp_gym.evaluate(
        scenario="cruise",
        factory=functools.partial(qrbp_gym.make_policy, "feedforward", omega_n=omega_n),
        episodes=2,
        logs=2,
        options={"position_offset": np.array([[0, 0, 0], [1e-3] * 3])},
    )
    apart = np.linalg.norm((score.logs[0].position - score.logs[1].position)[:, [0, 2]], axis=1)
    assert (apart[400:].max() > apart[200:300].max()) == (share > 1)


def test_the_linearisation_follows_a_transition_flown_by_the_compiled_policy():
    flown = subject("hover-to-forward", omega_n=1.0)
    nudges = np.eye(7, 6, -1) * 1e-3
    options = {"position_offset": nudges[:, :3], "velocity_offset": nudges[:, 3:]}
    logs = qrbp_gym.evaluate("feedforward", flown.plan, episodes=7, logs=7, options=options).logs
    ends = np.array([[*log.position[-1], *log.velocity[-1]] for log in logs])
    growth = np.linalg.norm((ends[1:] - ends[0]) / 1e-3, 2)
    assert np.exp(ClosedLoop(flown.context).log_growth(1.0, flown.gains.zeta)) == pytest.approx(growth, rel=0.2)
    np.testing.assert_allclose(flown.fly(nudges[:2]).logs[1].position, logs[1].position, atol=1e-4)


def test_starts_lie_outside_the_set_and_failures_are_reported():
    hover = qrbp_gym.load_mission("hover")
    low = subject(hover.replace(duration=3.0, heading=1.0, start=hover.start.replace(altitude=3.0)))
    bounds = stability_bounds(alpha0=54.61, alpha1=8.53, mass=9.07, **dict(low.gains))
    found = {each.direction: each for each in fly_recoveries(low, bounds)}
    assert (found["below"].verdict, found["below"].log) == ("underground", None)
    assert found["sinking"].verdict == "crashed"
    assert 0 < found["sinking"].converges_up_to < found["sinking"].offset
    ahead = found["faster"].log.velocity[0]
    assert ahead == pytest.approx(1.1 * bounds.velocity_bound * np.array([np.cos(1), np.sin(1), 0]))
    assert found["above"].log.position[0, 2] == pytest.approx(3 + 1.1 * bounds.position_bound)
    assert found["above"].inside_from > 0


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ({"scenarios": []}, "scenarios"),
        ({"zeta": -1.0}, "zeta"),
        ({"flights": 0}, "flights"),
        ({"plant": "x"}, "plant"),
    ],
)
def test_mistakes_are_refused_before_any_flight(arguments, named):
    with pytest.raises(qrbp_gym.InputError, match=named):
        analyse_stability(**arguments, progress=lambda *told: pytest.fail("work began"))
