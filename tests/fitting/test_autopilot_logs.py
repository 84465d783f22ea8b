"""The autopilots' logs, written here byte by byte from their published formats."""

import contextlib
import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from qrbp_gym import InputError
from qrbp_gym.fitting.flight.logs import make_track, read_log

HALF = np.sqrt(0.5)
TIME = np.arange(1, 60) / 50
# An X's motors 1 to 4, when our rotors 1 to 4 are at 0.1 to 0.4.
SHARES = np.array([0.3, 0.1, 0.4, 0.2])
PULSES = 1000 + 1000 * SHARES
PX4_STATE = [
    ("vehicle_attitude", "float[4] q", [HALF, 0, 0, HALF]),
    ("vehicle_local_position", "float x;float y;float z;float vx;float vy;float vz", [0, 0, -5, 2, 0, -1]),
    ("sensor_combined", "float[3] gyro_rad;float[3] accelerometer_m_s2", [0, 0, 0.5, 1, 0, -9.8]),
]
COPTER_STATE = {
    "XKF1": {"Roll": 0, "Pitch": 0, "Yaw": 90, "VN": 2, "VE": 0, "VD": -1, "PN": 0, "PE": 0, "PD": -5},
    "IMU": {"GyrX": 0, "GyrY": 0, "GyrZ": 0.5, "AccX": 1, "AccY": 0, "AccZ": -9.8},
}


def ulog(topics, parameters):
    """A topic's values are one row, or a row for each time. One that is named again is its next instance."""

    def message(kind, payload):
        return struct.pack("<HB", len(payload), ord(kind)) + payload

    parts, names = [b"ULog\x01\x12\x35\x01" + bytes(8), message("F", b"esc_report:float esc_rpm;")], []
    for name, fields in {name: fields for name, fields, _ in topics}.items():
        parts.append(message("F", f"{name}:uint64_t timestamp;{fields};".encode()))
    for name, value in parameters.items():
        parts.append(message("P", bytes([len(name) + 6]) + f"float {name}".encode() + struct.pack("<f", value)))
    for number, (name, _, _) in enumerate(topics):
        parts.append(message("A", struct.pack("<BH", names.count(name), number) + name.encode()))
        names.append(name)
    for row, now in enumerate(TIME):
        for number, (_, _, values) in enumerate(topics):
            cells = values[row] if np.ndim(values) > 1 else values
            parts.append(message("D", struct.pack(f"<HQ{len(cells)}f", number, round(now * 1e6), *cells)))
    return b"".join(parts)


def dataflash(messages, parameters):
    def described(number, name, codes, columns, size):
        return b"\xa3\x95\x80" + struct.pack(
            "<BB4s16s64s", number, size + 3, name.encode(), codes.encode(), columns.encode()
        )

    parts = [
        described(128, "FMT", "BBnNZ", "Type,Length,Name,Format,Columns", 86),
        described(1, "PARM", "QNf", "TimeUS,Name,Value", 28),
    ]
    for number, (name, fields) in enumerate(messages.items(), 2):
        parts.append(
            described(number, name, "Q" + "f" * len(fields), ",".join(["TimeUS", *fields]), 8 + 4 * len(fields))
        )
    parts += [b"\xa3\x95\x01" + struct.pack("<Q16sf", 0, name.encode(), value) for name, value in parameters.items()]
    for now in TIME:
        for number, fields in enumerate(messages.values(), 2):
            parts.append(b"\xa3\x95" + struct.pack(f"<BQ{len(fields)}f", number, round(now * 1e6), *fields.values()))
    return b"".join(parts)


def pulses_on(first, pulses=PULSES):
    return {f"C{channel}": pulse for channel, pulse in enumerate(pulses, first)}


def outputs(*blocks):
    """They move a little, and end where they are given."""
    values = np.concatenate(blocks)
    return (
        "actuator_outputs",
        f"float[{len(values)}] output",
        values + np.ptp(values).clip(0, 9) * (TIME[-1] - TIME)[:, None],
    )


def hovering_east(kind):
    """Thrust up, facing east, moving north and up, turning to the right, and pushed forward."""
    if kind == "px4":
        return ulog([*PX4_STATE, ("actuator_motors", "float[4] control", SHARES)], {"THR_MDL_FAC": 0})
    if kind == "copter":
        return dataflash(COPTER_STATE | {"RCOU": pulses_on(1)}, {})
    # This one's gyro drifts by 2°/s, and its estimator knows.
    messages = {
        "XKF1": COPTER_STATE["XKF1"] | {"GX": 0, "GY": 2, "GZ": 0},
        "IMU": {"GyrX": -0.5, "GyrY": np.radians(2), "GyrZ": 0, "AccX": 9.8, "AccY": 0, "AccZ": 1},
        "XKQ": {"Q1": 0.5, "Q2": -0.5, "Q3": 0.5, "Q4": 0.5},
        "RCOU": pulses_on(5),
    }
    functions = {f"SERVO{5 + motor}_FUNCTION": 33 + motor for motor in range(4)}
    return dataflash(messages, {"Q_ENABLE": 1, "Q_TAILSIT_ENABLE": 2} | functions)


@pytest.fixture
def read(tmp_path):
    def read(content):
        (tmp_path / "log").write_bytes(content)
        return read_log(tmp_path / "log")

    return read


@pytest.mark.parametrize("kind", ["px4", "copter", "tailsitter"])
@pytest.mark.parametrize("cut", [0, 7])
def test_an_autopilots_frames_and_motors_become_ours(read, kind, cut):
    recording = read(hovering_east(kind)[: -cut or None])
    last = {name: signal.values[-1] for name, signal in recording.signals.items()}
    # Our x is north and y is west. The nose is up, the left wing points north, and body z points aft.
    np.testing.assert_allclose(
        Rotation.from_quat(last["attitude"], scalar_first=True).as_matrix().T,
        [[0, 0, 1], [1, 0, 0], [0, 1, 0]],
        atol=1e-6,
    )
    for name, expected in {
        "velocity": [2, 0, 1],
        "body_rates": [-0.5, 0, 0],
        "specific_force": [9.8, 0, -1],
        "throttle": [0.1, 0.2, 0.3, 0.4],
    }.items():
        np.testing.assert_allclose(last[name], expected, atol=1e-6)
    assert bool(recording.notes) == bool(cut)


@pytest.mark.parametrize(
    ("banks", "parameters"),
    [
        ([outputs([1500] * 4, PULSES)], {"VT_MOT_ID": 5678}),
        ([outputs([900] * 4), outputs(PULSES)], {}),
        ([outputs(1999 * SHARES)], {"DSHOT_CONFIG": 600}),
        ([outputs(1100 + 800 * SHARES)], {"PWM_MAIN_MIN": 1100, "PWM_MAIN_MAX": 1900}),
        ([outputs([1500], PULSES[::-1])], {f"PWM_AUX_FUNC{5 - motor}": 101 + motor for motor in range(4)}),
        ([("actuator_motors", "float[4] control", SHARES**2)], {"THR_MDL_FAC": 1}),
    ],
    ids=["after servos", "second bank", "DShot", "own range", "by function", "thrusts"],
)
def test_px4s_motors_are_found_by_its_parameters(read, banks, parameters):
    throttle = read(ulog(PX4_STATE + banks, parameters)).signals["throttle"]
    np.testing.assert_allclose(throttle.values[-1], [0.1, 0.2, 0.3, 0.4], atol=1e-3)


def test_a_simulators_rpm_is_not_believed_and_a_silent_esc_leaves_a_gap(read):
    bank = outputs(PULSES)
    faked = read(ulog([*PX4_STATE, bank, ("esc_status", "esc_report[4] esc", 6 * (bank[2] - 1000))], {}))
    assert "rotor_speeds" not in faked.signals and "simulator" in faked.notes[0]
    rpm = 9000 * SHARES + 100 * TIME[:, None]
    rpm[25:, 2] = rpm[25, 2]
    speeds = read(ulog([*PX4_STATE, bank, ("esc_status", "esc_report[4] esc", rpm)], {})).signals["rotor_speeds"]
    assert speeds.covers(TIME[:24]).all() and not speeds.covers(TIME[26:]).any()
    np.testing.assert_allclose(speeds.values[0] * 30 / np.pi, [902, 1802, 2702, 3602], rtol=1e-5)


# Each motor's angle from the nose, as AP_MotorsMatrix has them.
@pytest.mark.parametrize(
    ("layout", "angles"),
    [
        *((each, [45, -135, -45, 135]) for each in (1, 3, 17)),
        *((each, [135, 45, -135, -45]) for each in (12, 18)),
        (13, [45, -45, -135, 135]),
        (14, [45, 135, -135, -45]),
    ],
)
def test_each_of_ardupilots_xs_is_read_in_its_own_order(read, layout, angles):
    pulses = [{-135: 1100, 135: 1200, 45: 1300, -45: 1400}[angle] for angle in angles]
    functions = {f"SERVO{15 + motor}_FUNCTION": 33 + motor for motor in range(4)}
    messages = COPTER_STATE | {"RCOU": pulses_on(1, [1500] * 4), "RCO2": pulses_on(15, pulses)}
    throttle = read(dataflash(messages, {"FRAME_TYPE": layout} | functions)).signals["throttle"]
    np.testing.assert_allclose(throttle.values[-1], [0.1, 0.2, 0.3, 0.4])


def test_a_board_that_is_trimmed_is_turned_to_the_airframe(read):
    """ArduPilot's level calibration stores the board's pitch while the airframe stands level."""
    pitch = np.radians(3)
    messages = {
        "XKF1": COPTER_STATE["XKF1"],
        "XKQ": {"Q1": np.cos(pitch / 2), "Q2": 0, "Q3": np.sin(pitch / 2), "Q4": 0},
        "IMU": COPTER_STATE["IMU"] | {"AccX": 9.8 * np.sin(pitch), "AccZ": -9.8 * np.cos(pitch)},
        "RCOU": pulses_on(1),
    }
    signals = read(dataflash(messages, {"AHRS_TRIM_Y": pitch})).signals
    np.testing.assert_allclose(signals["specific_force"].values[-1], [9.8, 0, 0], atol=1e-5)
    nose = Rotation.from_quat(signals["attitude"].values[-1], scalar_first=True).apply([1, 0, 0])
    np.testing.assert_allclose(nose, [0, 0, 1], atol=1e-6)


@pytest.mark.parametrize(
    ("parameters", "what"),
    [
        ({"MAV_TYPE": 13}, "a hexacopter"),
        ({"CA_ROTOR_COUNT": 4, "CA_AIRFRAME": 3}, "a tiltrotor"),
        ({"CA_ROTOR_COUNT": 2, "CA_AIRFRAME": 4}, "an aircraft with 2 lifting rotors"),
        ({"Q_ENABLE": 0}, "a fixed-wing aircraft"),
        ({"FRAME_CLASS": 3}, "an octocopter"),
        ({"FRAME_TYPE": 0}, "a quadrotor in a plus"),
    ],
)
def test_another_aircraft_is_refused_as_what_it_is(read, parameters, what):
    px4 = any(name.startswith(("MAV", "CA")) for name in parameters)
    with pytest.raises(InputError, match=f"the log of {what}"):
        read(ulog([*PX4_STATE, outputs(PULSES)], parameters) if px4 else dataflash(COPTER_STATE, parameters))


def test_damage_amid_a_bin_gives_one_note(read, capsys):
    content = hovering_east("copter")
    recording = read(content[:3000] + bytes(range(200)) + content[3200:])
    assert len(recording.notes) == 1 and not any(capsys.readouterr())
    assert recording.signals["velocity"].time[-1] == TIME[-1]


@pytest.mark.parametrize("kind", ["csv", "px4", "copter"])
@given(
    place=st.integers(0, 10**6),
    damage=st.binary(max_size=6) | st.sampled_from([b",", b"\n", b'"', b"1e999", b"-", b"nan"]),
    cut=st.booleans(),
)
def test_damage_gives_finite_numbers_or_an_input_error(twins, flown, tmp_path_factory, kind, place, damage, cut):
    path = tmp_path_factory.getbasetemp() / "damaged"
    content = twins.saved(path, flown).read_bytes() if kind == "csv" else hovering_east(kind)
    place %= len(content)
    path.write_bytes(content[:place] + damage + (b"" if cut else content[place + len(damage) :]))
    with contextlib.suppress(InputError):
        assert all(np.isfinite(values).all() for values in make_track(read_log(path), twins.START).series.values())
