"""Our reader of flight tables, and the autopilots' logs, written here byte by byte from their published formats."""

import contextlib
import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qrbp_gym
from qrbp_gym import InputError
from qrbp_gym.fitting.flight import logs
from qrbp_gym.fitting.flight.logs import make_track, read_log

HALF = np.sqrt(0.5)


def test_a_sparse_table_in_other_units_and_a_cut_one_read_alike(twins, flown, tmp_path):
    whole = read_log(twins.saved(tmp_path / "whole.csv", flown))
    header = ";".join(twins.HEADER).replace("time", "Time (ms)").replace("rotor_speeds", "rpm")
    table = flown * np.repeat([1000, 1, 30 / np.pi, 1], [1, 16, 4, 4])
    lines = [
        ";".join("" if row % 10 and 1 <= place <= 6 else f"{value:.7g}" for place, value in enumerate(values))
        for row, values in enumerate(table)
    ]
    (tmp_path / "other.csv").write_text("\r\n".join(["my flight", header, *lines]).replace(".", ",")[:-60], "utf-16")
    other = read_log(tmp_path / "other.csv")
    for name, signal in other.signals.items():
        step = 10 if name in ("position", "velocity") else 1
        np.testing.assert_allclose(signal.values, whole.signals[name].values[:-1:step], rtol=1e-5, atol=1e-9)
    assert "cut off" in other.notes[0] and not whole.notes


@pytest.mark.parametrize("suffix", ["csv", "npz"])
def test_our_own_logs_open(tmp_path, suffix):
    log = qrbp_gym.evaluate("feedforward", "forward-to-hover").logs[0]
    log.save(tmp_path / f"log.{suffix}")
    track = make_track(read_log(tmp_path / f"log.{suffix}"), qrbp_gym.load_vehicle())
    pushed = track.series["specific_force"][track.usable, 0] * 9.07
    assert np.corrcoef(pushed, log.thrust[track.usable])[0, 1] > 0.95


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("attitude_", "q_", "needs the attitude"),
        ("velocity_y", "other", "velocity_y: missing column"),
        ("body_rates_x", "body_rates_x (rpm)", "that unit"),
        ("\n0.5,", "\n0.1,", "line 52: time runs backwards"),
        ("\n0.5,", "\nhalf,", "line 52: time should be a number"),
        ("\n0.5,", "\n", "line 52 has 24 values"),
    ],
)
def test_a_faulty_table_is_named(twins, flown, tmp_path, old, new, message):
    path = twins.saved(tmp_path / "log.csv", flown)
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=f"log.csv: .*{message}"):
        read_log(path)


def test_a_log_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as stream:
        stream.truncate(logs.MAX_LOG_BYTES + 1)
    with pytest.raises(InputError, match="limit of 512 MiB"):
        read_log(tmp_path / "huge.csv")


def ulog(time, topics, parameters):
    def message(kind, payload):
        return struct.pack("<HB", len(payload), ord(kind)) + payload

    parts = [b"ULog\x01\x12\x35\x01" + bytes(8)]
    parts += [message("F", f"{name}:uint64_t timestamp;{fields};".encode()) for name, (fields, _) in topics.items()]
    for name, value in parameters.items():
        parts.append(message("P", bytes([len(name) + 6]) + f"float {name}".encode() + struct.pack("<f", value)))
    parts += [message("A", struct.pack("<BH", 0, number) + name.encode()) for number, name in enumerate(topics)]
    for now in time:
        for number, (_, values) in enumerate(topics.values()):
            parts.append(message("D", struct.pack(f"<HQ{len(values)}f", number, round(now * 1e6), *values)))
    return b"".join(parts)


def dataflash(time, messages, parameters):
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
    for now in time:
        for number, fields in enumerate(messages.values(), 2):
            parts.append(b"\xa3\x95" + struct.pack(f"<BQ{len(fields)}f", number, round(now * 1e6), *fields.values()))
    return b"".join(parts)


def hovering_east(kind):
    """Thrust up, facing east, moving north and up, turning to the right, and pushed forward."""
    time = np.arange(1, 60) / 50
    if kind == "px4":
        topics = {
            "vehicle_attitude": ("float[4] q", [HALF, 0, 0, HALF]),
            "vehicle_local_position": ("float x;float y;float z;float vx;float vy;float vz", [0, 0, -5, 2, 0, -1]),
            "sensor_combined": ("float[3] gyro_rad;float[3] accelerometer_m_s2", [0, 0, 0.5, 1, 0, -9.8]),
            "actuator_motors": ("float[4] control", [0.3, 0.1, 0.4, 0.2]),
        }
        return ulog(time, topics, {"THR_MDL_FAC": 0})
    plane = kind == "tailsitter"
    messages = {
        "XKF1": dict(
            zip(
                ["Roll", "Pitch", "Yaw", "VN", "VE", "VD", "PN", "PE", "PD"],
                [0, 0, 90, 2, 0, -1, 0, 0, -5],
                strict=True,
            )
        ),
        "IMU": dict(
            zip(
                ["GyrX", "GyrY", "GyrZ", "AccX", "AccY", "AccZ"],
                [-0.5, 0, 0, 9.8, 0, 1] if plane else [0, 0, 0.5, 1, 0, -9.8],
                strict=True,
            )
        ),
        "RCOU": {f"C{channel + 4 * plane}": pulse for channel, pulse in enumerate([1300, 1100, 1400, 1200], 1)},
    }
    if not plane:
        return dataflash(time, messages, {})
    # This one's gyro drifts by 2°/s, and its estimator knows.
    messages["IMU"]["GyrY"] += np.radians(2)
    messages["XKF1"] |= {"GX": 0, "GY": 2, "GZ": 0}
    messages["XKQ"] = {"Q1": 0.5, "Q2": -0.5, "Q3": 0.5, "Q4": 0.5}
    return dataflash(
        time,
        messages,
        {"Q_ENABLE": 1, "Q_TAILSIT_ENABLE": 2} | {f"SERVO{5 + motor}_FUNCTION": 33 + motor for motor in range(4)},
    )


@pytest.mark.parametrize("kind", ["px4", "copter", "tailsitter"])
@pytest.mark.parametrize("cut", [0, 7])
def test_an_autopilots_frames_and_motors_become_ours(tmp_path, kind, cut):
    from scipy.spatial.transform import Rotation

    (tmp_path / "log").write_bytes(hovering_east(kind)[: -cut or None])
    recording = read_log(tmp_path / "log")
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
