import json
import re

import numpy as np
import pytest
from PIL import Image

import qrbp_gym
from qrbp_gym.fitting.flight.equations import Equations, Samples
from qrbp_gym.fitting.flight.logs import make_track, read_log
from qrbp_gym.fitting.sizing import new_vehicle
from qrbp_gym.registry import PAPER_SCENARIOS

RELEASED_KEYS = {"parameters", "left_alone", "fit", "check", "start", "notes"}
RELEASED_OF_A_PARAMETER = {"start", "value", "interval", "status"}
RELEASED_ERRORS = {"seconds", "force_along_nose", "force_across_nose", "angular_acceleration"}
RELEASED_ERRORS |= {"drift", "drift_on_logged_attitude"}


def held_share(fit, true):
    return np.mean([each["interval"][0] <= true[key] <= each["interval"][1] for key, each in fit.parameters.items()])


def test_a_twin_is_recovered(twins, tmp_path):
    fit, true = twins.fitted_twin(tmp_path, seed=4, scenarios=PAPER_SCENARIOS)
    claimed = twins.known_errors(fit, true)
    assert claimed and max(map(abs, claimed.values())) < 0.05 and held_share(fit, true) > 0.9
    assert not any("needs a wind" in note for note in fit.notes)
    found = fit.summary()
    assert found["fit"]["drift_on_logged_attitude"] < found["start"]["drift_on_logged_attitude"] / 3


def test_a_twin_is_recovered_in_gusts(twins, tmp_path):
    fit, true = twins.fitted_twin(tmp_path, 2, "gusty", ["round-trip"])
    assert fit.vehicle.airfoil.lift_slope == pytest.approx(true["airfoil.lift_slope"], rel=0.1)
    assert held_share(fit, true) > 0.9
    (wind,) = re.findall(r"fitted: (\S+) m/s along x and (\S+) along y, with gusts", " ".join(fit.notes))
    assert np.hypot(*map(float, wind)) == pytest.approx(4, abs=1.5)


def test_a_perfect_log_of_a_smooth_flight_moves_nothing(twins, tmp_path):
    fit = qrbp_gym.fit_flight(twins.perfect_log(tmp_path / "log.csv", twins.START, 0.5), twins.START, wind="none")
    assert fit.vehicle == twins.START and not fit.notes


def test_the_derivatives_are_those_of_the_errors(twins, flown, tmp_path):
    track = make_track(read_log(twins.saved(tmp_path / "log.csv", flown)), twins.START)
    equations = Equations(twins.START, ["propeller.solidity", "airfoil.lift_slope"])
    values = np.array([0.05, 4.0, *np.zeros(len(equations.names) - 2)])
    rows = Samples(equations, track, np.flatnonzero(track.usable)[::20], smooth=True).rows(values)
    slopes = equations.slopes(values, rows, equations.settle(values, rows))
    for place, step in enumerate(np.diag(np.full(len(values), 1e-4))):
        higher, lower = (
            equations.errors(each, rows, equations.settle(each, rows)) for each in (values + step, values - step)
        )
        np.testing.assert_allclose(
            (higher - lower) / 2e-4, slopes[..., place], atol=2e-3 * np.abs(slopes[..., place]).max() + 1e-6
        )


def test_the_command_fits_pwm_and_writes_a_vehicle_that_says_what_it_knows(qrbp, twins, tmp_path):
    truth = twins.START.replace(propeller=twins.START.propeller.replace(solidity=0.065))
    for name, scenario in (("out", "hover-to-forward"), ("back", "forward-to-hover")):
        table = twins.logged(truth, scenario, 1)
        header = ",".join([*twins.HEADER[:17], "pwm_1", "pwm_2", "pwm_3", "pwm_4"])
        np.savetxt(
            f"{name}.csv",
            np.c_[table[:, :17], 1000 + 1000 * table[:, 21:] / 446.1],
            "%.6g",
            ",",
            header=header,
            comments="",
        )
    code, out, _ = qrbp(
        "fit",
        "flight",
        "out.csv",
        "--check",
        "back.csv",
        "--vehicle",
        "crc-20-v2",
        "-ofitted.toml",
        "--plot=fit.png",
        "--json",
    )
    found = json.loads(out)
    assert found.keys() >= RELEASED_KEYS and found["check"].keys() >= RELEASED_ERRORS
    assert found["parameters"]["propeller.solidity"].keys() >= RELEASED_OF_A_PARAMETER
    assert code == 0 and found["check"]["force_along_nose"] < found["start"]["force_along_nose"] / 2
    assert "frame.drag_area.1" in found["left_alone"] and Image.open("fit.png").height == 1000
    assert qrbp_gym.load_vehicle("fitted.toml").frame.drag_area[1] == twins.START.frame.drag_area[1]
    assert "cannot tell it" in (tmp_path / "fitted.toml").read_text()


def test_real_flights_are_predicted(measured_data):
    gentle, fast, *_ = sorted((measured_data / "quadrotor_flights").glob("*.csv"))
    start, _ = new_vehicle(mass=0.772, propeller="5.1x4", arm_y=0.1, arm_z=0.075, wings=0)
    found = qrbp_gym.fit_flight(fast, start, check=gentle).summary()["check"]
    assert found["force_along_nose"] < 0.4 and found["force_across_nose"] < 0.14


def test_no_wind_is_found_indoors_and_the_second_half_is_predicted(twins, measured_data, tmp_path):
    found = twins.fitted_dash(measured_data, tmp_path).summary()
    assert not any("needs a wind" in note for note in found["notes"])
    assert all(found["check"][key] < found["start"][key] for key in ("force_along_nose", "force_across_nose"))
