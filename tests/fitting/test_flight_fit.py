import json

import numpy as np
import pytest
from PIL import Image

import qrbp_gym
from qrbp_gym.fitting.flight.equations import OF_THE_LOG, Equations
from qrbp_gym.fitting.flight.logs import make_track, read_log
from qrbp_gym.fitting.flight.preparation import timing

RELEASED_KEYS = {"parameters", "left_alone", "fit", "check", "start", "notes"}
RELEASED_OF_A_PARAMETER = {"start", "value", "interval", "status"}
RELEASED_ERRORS = {"seconds", "force_along_nose", "force_across_nose", "angular_acceleration"}
RELEASED_ERRORS |= {"drift", "drift_on_logged_attitude"}


def test_a_twin_is_recovered_and_flown_better(twins, tmp_path):
    claimed, (before, after) = twins.twin_fit(tmp_path, seed=4, scenarios=["hover-to-forward"])
    assert len(claimed) >= 2 and max(map(abs, claimed.values())) < 0.05
    assert after < before / 2


def test_the_derivatives_are_those_of_the_errors(twins, flown, tmp_path):
    track = make_track(read_log(twins.saved(tmp_path / "log.csv", flown)), twins.START)
    equations = Equations(twins.START, ["propeller.solidity", "airfoil.lift_slope"])
    rows, values = (
        equations.rows(track, smooth=True)[::20].copy(),
        np.array([0.05, 4.0, *np.zeros(3 + len(OF_THE_LOG))]),
    )
    slopes = equations.slopes(values, rows, equations.settle(values, rows))
    for place, step in enumerate(np.diag(np.full(len(values), 1e-4))):
        higher, lower = (
            equations.errors(each, rows, equations.settle(each, rows)) for each in (values + step, values - step)
        )
        np.testing.assert_allclose(
            (higher - lower) / 2e-4, slopes[..., place], atol=2e-3 * np.abs(slopes[..., place]).max() + 1e-6
        )


def test_lags_gaps_and_the_ground_are_found(twins, tmp_path):
    trip = twins.logged(twins.START, "round-trip", 0)[:1500]
    table = np.vstack([np.tile(trip[0], (300, 1)), trip])
    table[:, 0] = np.arange(len(table)) / 100
    table[:, 17:25] = np.roll(table[:, 17:25], 6, axis=0)
    track = make_track(
        read_log(twins.saved(tmp_path / "log.csv", np.delete(table, slice(1200, 1300), axis=0))), twins.START
    )
    timing.align(track, 0.04)
    assert not track.usable[:330].any() and not track.usable[1200:1300].any() and track.usable[500:1150].all()
    assert "1.0 s of gaps" in track.notes[0] and "rotors' signal lags the inertial unit by 60 ms" in track.notes[-1]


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
    from qrbp_gym.fitting.sizing import new_vehicle

    gentle, fast, *_ = sorted((measured_data / "quadrotor_flights").glob("*.csv"))
    start, _ = new_vehicle(mass=0.772, propeller="5.1x4", arm_y=0.1, arm_z=0.075, wings=0)
    found = qrbp_gym.fit_flight(fast, start, check=gentle).summary()["check"]
    assert found["force_along_nose"] < 0.55 and found["force_across_nose"] < 0.22


def test_rotors_in_another_order_are_refused(twins, flown, tmp_path):
    with pytest.raises(qrbp_gym.InputError, match="does not follow its rotors as numbered"):
        qrbp_gym.fit_flight(
            twins.saved(tmp_path / "log.csv", flown[:, [*range(17), 19, 20, 17, 18, 21, 22, 23, 24]]), twins.START
        )
