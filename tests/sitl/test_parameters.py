import casadi as ca
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qrbp_gym
from qrbp_gym.errors import InputError
from qrbp_gym.fitting.sizing import new_vehicle
from qrbp_gym.sitl.ardupilot import versions
from qrbp_gym.sitl.ardupilot.parameters import parameter_file
from qrbp_gym.sitl.px4 import parameters as px4
from qrbp_gym.sitl.scripted.route import circuit
from qrbp_gym.sitl.tuning.parameter_file import parse_tune

CRC = qrbp_gym.load_vehicle("crc-20-v2")


def tune_of(vehicle):
    text = parameter_file(vehicle)
    assert max(map(len, text.splitlines())) < 98, "ArduPilot would read the rest as a line of its own"
    return parse_tune(text, "tune")


def px4_tune(vehicle):
    return parse_tune(px4.parameter_file(vehicle), "tune")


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
    assert "AIRSPEED_CRUISE" not in tune_of(quadrotor) and not circuit(quadrotor).waypoints
    assert "FW_AIRSPD_TRIM" not in px4_tune(quadrotor)


def test_each_version_of_arduplane_gets_its_own_names_and_units(qrbp):
    old, middle, first, new = (
        parse_tune(qrbp("sitl", "parameters", "--firmware", each)[1], each) for each in ("4.5.6", "4.6", "4.7.0", "4.7")
    )
    assert middle.keys() - old.keys() == {"GPS1_DELAY_MS"} and new.keys() - first.keys() == {"Q_P_NE_JERK"}
    assert len(old.keys() - new.keys()) == len(new.keys() - old.keys()) == 13
    assert (new["Q_A_ANGLE_MAX"], new["Q_P_D_ACC_P"]) == pytest.approx((55, old["Q_M_THST_HOVER"] / 10))
    assert new["Q_A_ACC_R_MAX"] == pytest.approx(old["Q_A_ACCEL_R_MAX"] / 100)


@pytest.mark.parametrize(("named", "taken"), [("V4.6.3", "4.6.3"), ("V5.0.1", "4.7"), ("V4.1.0", "4.5"), ("", "4.5")])
def test_a_binary_is_asked_for_its_version(tmp_path, named, taken):
    (tmp_path / "plane").write_bytes(f"\x7fELF\0ArduPlane {named} (abc)\0".encode())
    assert versions.version_of(tmp_path / "plane") == taken


def test_px4s_file_is_qgroundcontrols_and_keeps_sitl_apart(qrbp):
    whole, real = (qrbp("sitl", "parameters", "--autopilot", "px4", *more)[1] for more in ([], ["--no-sitl"]))
    rows = [line.split("\t") for line in whole.splitlines() if not line.startswith("#")]
    assert {(*row[:2], row[4], len(row)) for row in rows} == {("1", "1", "6", 5), ("1", "1", "9", 5)}
    assert all(row[3].isdigit() for row in rows if row[4] == "6") and len({row[2] for row in rows}) == len(rows)
    assert whole.startswith(real) and "EKF2_GPS_DELAY" in whole and "EKF2" not in real


def test_px4s_throttles_trim_the_vehicle_and_its_gains_follow_it():
    tune, plant = px4_tune(CRC), qrbp_gym.Plant(CRC)
    for speed, throttle in ((0, tune["MPC_THR_HOVER"]), (tune["FW_AIRSPD_TRIM"], tune["FW_THR_TRIM"])):
        assert CRC.motor.max_speed * throttle**0.5 == pytest.approx(plant.trim(speed)[1].mean(), rel=0.002)
    other = px4_tune(CRC.replace(inertia=(1.2, 1.1, 0.8), frame=CRC.frame.replace(spin=-1)))
    ratios = [other[name] / tune[name] for name in ("MC_PITCHRATE_P", "FW_PR_P", "MC_ROLLRATE_P", "CA_ROTOR0_KM")]
    assert ratios == pytest.approx([2, 2, 1, -1], rel=0.01)


def test_in_thin_air_the_airspeeds_are_equivalent_ones():
    thin = CRC.replace(air_density=1.0)
    assert px4_tune(thin)["FW_AIRSPD_STALL"] == pytest.approx(px4_tune(CRC)["FW_AIRSPD_STALL"], rel=0.02)
    assert tune_of(thin)["AIRSPEED_MIN"] == tune_of(CRC)["AIRSPEED_MIN"]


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
