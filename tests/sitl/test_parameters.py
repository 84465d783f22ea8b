import casadi as ca
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qrbp_gym
from qrbp_gym.errors import InputError
from qrbp_gym.fitting.sizing import new_vehicle
from qrbp_gym.sitl.scripted import circuit
from qrbp_gym.sitl.tuning.parameter_file import parse_tune
from qrbp_gym.sitl.tuning.parameters import parameter_file

CRC = qrbp_gym.load_vehicle("crc-20-v2")


def tune_of(vehicle):
    text = parameter_file(vehicle)
    assert max(map(len, text.splitlines())) < 98, "ArduPilot would read the rest as a line of its own"
    return parse_tune(text, "tune")


def rotor_speed(vehicle, tune, throttle):
    """As in ArduPilot's AP_Motors_Thrust_Linearization.cpp."""
    expo, low, high = (tune[f"Q_M_{name}"] for name in ("THST_EXPO", "SPIN_MIN", "SPIN_MAX"))
    share = (expo - 1 + np.sqrt((1 - expo) ** 2 + 4 * expo * throttle)) / (2 * expo)
    return vehicle.motor.max_speed * (low + (high - low) * share)


def test_the_throttles_hold_a_hover_and_a_cruise_and_the_thrust_is_linear():
    tune, plant = tune_of(CRC), qrbp_gym.Plant(CRC)
    for speed, throttle in ((0, tune["Q_M_THST_HOVER"]), (tune["AIRSPEED_CRUISE"], tune["TRIM_THROTTLE"] / 100)):
        assert rotor_speed(CRC, tune, throttle) == pytest.approx(plant.trim(speed)[1].mean(), rel=0.006)
    throttles = np.linspace(0, 1, 6)
    thrusts = np.array(
        [
            float(ca.evalf(plant._model.rotor.settled(ca.SX(each), 0, 0)[0].thrust))
            for each in rotor_speed(CRC, tune, throttles)
        ]
    )
    assert (thrusts - thrusts[0]) / np.ptp(thrusts) == pytest.approx(throttles, abs=0.01)
    assert tune["THR_MIN"] < tune["TRIM_THROTTLE"] < tune["THR_MAX"]
    assert 11.3 < tune["AIRSPEED_MIN"] < tune["AIRSPEED_CRUISE"] < tune["AIRSPEED_MAX"] < 28


def test_the_frame_and_the_gains_follow_the_vehicle():
    other = CRC.replace(inertia=(1.2, 1.1, 0.8), frame=CRC.frame.replace(spin=-1), name="é" * 60)
    before, after = tune_of(CRC), tune_of(other)
    assert (before["Q_FRAME_TYPE"], after["Q_FRAME_TYPE"]) == (1, 3)
    assert after["Q_A_RAT_PIT_P"] == pytest.approx(2 * before["Q_A_RAT_PIT_P"], rel=0.01)
    assert after["Q_A_RAT_RLL_P"] == pytest.approx(before["Q_A_RAT_RLL_P"], rel=0.01)


def test_a_vehicle_without_wings_only_hovers():
    quadrotor, _ = new_vehicle(mass=1.2, propeller="9x4.5", arm_y=0.16, arm_z=0.16, wings=0)
    assert "AIRSPEED_CRUISE" not in tune_of(quadrotor) and not len(circuit.waypoints(quadrotor))


def test_the_command_keeps_a_users_edits(qrbp, tmp_path):
    assert qrbp("sitl", "parameters", "-o", "mine.parm")[0] == 0
    assert (tmp_path / "mine.parm").read_text() == qrbp("sitl", "parameters")[1]
    (tmp_path / "mine.parm").write_text("Q_A_RAT_PIT_P 0.3")
    code, _, error = qrbp("sitl", "parameters", "-o", "mine.parm")
    assert code == 2 and "--force" in error and (tmp_path / "mine.parm").read_text() == "Q_A_RAT_PIT_P 0.3"


@given(
    st.dictionaries(st.text("AQ_1", min_size=1, max_size=16), st.floats(-1e9, 1e9), min_size=1, max_size=3),
    st.sampled_from([" ", ",", "\t", " = "]),
)
def test_a_tune_is_read_as_ground_stations_write_it(tune, between):
    assert parse_tune("".join(f"{name}{between}{value}  # why\r\n" for name, value in tune.items()), "tune") == tune


@pytest.mark.parametrize("line", ["Q_ENABLE", "Q_A_RAT_PIT_P 0,3", "Q_ENABLE yes", "Q_ENABLE nan", f"{'Q' * 17} 1"])
def test_a_line_that_ardupilot_would_misread_is_refused(line):
    with pytest.raises(InputError, match=r"mine\.parm: line 2"):
        parse_tune(f"ARSPD_USE 1\n{line}", "mine.parm")
