import functools
import re
import struct

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import qrbp_gym
from qrbp_gym.errors import InputError
from qrbp_gym.sitl.ardupilot.lockstep import ArduPilotBridge
from qrbp_gym.sitl.bridge.aircraft import Aircraft
from qrbp_gym.sitl.bridge.logbook import Logbook, saver

G = 9.80665
CLIMB = (1700,) * 4
BATTERY = {"capacity": 10.0, "full_voltage": 25.2, "empty_voltage": 21.0, "resistance": 0.02}
WEATHER = {"wind_speed": 4.0, "wind_heading": 0.0, "turbulence": 2.0, "action_delay": 0.02}


@functools.cache
def aircraft(windy):
    vehicle = qrbp_gym.load_vehicle("crc-20-v2")
    if windy:
        return Aircraft(vehicle.replace(battery=BATTERY), qrbp_gym.Conditions(**WEATHER), 3)
    return Aircraft(vehicle, qrbp_gym.Conditions(), 0)


@pytest.fixture
def connect(client):
    bridges = []

    def make(windy=False, **keywords):
        flown = aircraft(windy)
        flown.ticked = lambda: None
        flown.restart()
        bridges.append(ArduPilotBridge(flown, "127.0.0.1", 0, lambda text: None))
        return client(bridges[-1].address, bridges[-1], **keywords)

    yield make
    for bridge in bridges:
        bridge.close()


def turn(reply):
    return Rotation.from_quat(reply["quaternion"], scalar_first=True)


@pytest.mark.parametrize("outputs", [16, 32])
def test_it_stands_on_its_tail_facing_north(connect, outputs):
    autopilot = connect(outputs=outputs)
    reply = autopilot.fly(120)
    assert turn(reply).apply([[1, 0, 0], [0, 1, 0]]) == pytest.approx(np.array([[0, 0, -1], [0, 1, 0]]), abs=1e-6)
    assert reply["imu"]["accel_body"] == pytest.approx([G, 0, 0], abs=1e-4)
    assert reply["position"] == pytest.approx([0, 0, -0.45], abs=0.01)
    assert "battery" not in reply
    # ArduPilot takes what lies between two newlines, and skips two characters after each key.
    assert re.fullmatch(rb"\n\S+\n", autopilot.send(autopilot.packet(120)))


@pytest.mark.parametrize("rate", [25, 400, 1200, 8000])
def test_a_frame_lasts_as_long_as_asked_and_the_flight_is_the_same(connect, rate):
    reply = connect().fly(rate // 5, CLIMB, rate)
    plant = qrbp_gym.Plant(aircraft(False).vehicle, dt=0.002)
    state = np.r_[0, 0, 0.45 - G / 35**2, 0, 0, 0, 0.5**0.5, 0, -(0.5**0.5), np.zeros(12)]
    for _ in range(100):
        state = plant.step(state, [0.7 * 446.1] * 4, 0)
    assert reply["timestamp"] == pytest.approx(0.2)
    assert -reply["velocity"][2] == pytest.approx(float(state[5]), abs=2e-3) and float(state[5]) > 0.02


def test_the_rate_may_change_in_flight(connect):
    autopilot, rates = connect(), range(1200, 1100, -1)
    assert [autopilot.fly(rate=rate) for rate in rates][-1]["timestamp"] == pytest.approx(sum(1 / r for r in rates))


# ArduPilot's X, as in AP_MotorsMatrix.cpp: each motor's bearing, and +1 where it yaws the frame to the right.
@pytest.mark.parametrize(("motor", "bearing", "yaw"), [(0, 45, 1), (1, -135, 1), (2, -45, -1), (3, 135, -1)])
def test_each_motor_turns_it_as_ardupilots_mixer_expects(connect, motor, bearing, yaw):
    autopilot = connect()
    before = autopilot.fly(100, CLIMB, 100)["imu"]["gyro"]
    after = autopilot.fly(10, [1700 + 90 * (each == motor) - 30 * (each != motor) for each in range(4)], 100)
    # As a copter, its front is the plane's belly, and its down the plane's tail.
    x, y, z = np.subtract(after["imu"]["gyro"], before)
    expected = [-np.sin(np.radians(bearing)), np.cos(np.radians(bearing)), yaw]
    assert np.array_equal(np.sign([z, y, -x]), np.sign(expected))


def test_the_sensors_agree_with_each_other_as_a_navigator_needs(connect):
    autopilot = connect()
    first = last = autopilot.fly(100, CLIMB, 100)
    attitude, velocity, position = turn(first), np.array(first["velocity"]), np.array(first["position"])
    for _ in range(300):
        before, last = last, autopilot.fly(1, (1760, 1690, 1700, 1720), 500)
        attitude *= Rotation.from_rotvec(np.add(before["imu"]["gyro"], last["imu"]["gyro"]) / 1000)
        change = (attitude.apply(last["imu"]["accel_body"]) + np.array([0, 0, G])) / 500
        position, velocity = position + (velocity + change / 2) / 500, velocity + change
    assert (turn(first).inv() * turn(last)).magnitude() > 0.5
    assert (attitude.inv() * turn(last)).magnitude() < 1e-4
    assert np.r_[position, velocity] == pytest.approx(last["position"] + last["velocity"], abs=1e-3)


def test_it_sends_the_airspeed_in_the_wind_and_the_battery(connect):
    autopilot = connect(windy=True)
    standing = autopilot.fly(1000, rate=100)
    assert np.hypot(*standing["position"][:2]) < 0.02, "it must not creep downwind"
    assert standing["battery"] == pytest.approx({"voltage": 25.2, "current": 0}, abs=0.01)
    autopilot.fly(100, CLIMB, 100)
    reply = autopilot.fly(50, (1680, 1720, 1680, 1720), 100)
    wind = autopilot.bridge.aircraft.truth()[-3:] * [1, -1, -1]
    nose = turn(reply).apply([1, 0, 0])
    assert abs(nose @ wind) > 0.5
    assert reply["airspeed"] == pytest.approx(nose @ (reply["velocity"] - wind), abs=0.1)
    voltage, current = reply["battery"].values()
    assert current > 20 and voltage == pytest.approx(25.2 - 0.02 * current, abs=0.02)


def test_the_airspeed_is_the_equivalent_one():
    thin = Aircraft(aircraft(False).vehicle.replace(air_density=0.9), qrbp_gym.Conditions(), 0)
    reading = [thin.step(0.01, [0.95] * 4) for _ in range(50)][-1]
    assert reading[5] > 1 and reading[16] == pytest.approx(reading[5] * (0.9 / 1.225) ** 0.5, rel=0.01)


@pytest.mark.parametrize("rate", [300, 1200])
def test_a_command_arrives_as_late_as_the_conditions_say(connect, rate):
    autopilot = connect(windy=True)
    assert autopilot.fly(rate // 50, CLIMB, rate)["battery"]["current"] < 0.01
    assert autopilot.fly(1, CLIMB, rate)["battery"]["current"] > 1


def test_a_rotor_fails_when_the_conditions_say():
    failure = {"rotor": 2, "time": 0.5, "health": 0.25}
    failing = Aircraft(aircraft(False).vehicle, qrbp_gym.Conditions(rotor_failure=failure), 0)
    speeds = []
    for _ in range(2):
        for _ in range(50):
            failing.step(0.01, [0.4] * 4)
        speeds.append(failing.truth()[13:17] / 446.1)
    assert np.array(speeds) == pytest.approx(np.array([[0.4] * 4, [0.4, 0.2, 0.4, 0.4]]), abs=1e-3)


def test_a_resend_is_answered_and_does_not_step(connect):
    autopilot = connect()
    autopilot.fly(5, CLIMB)
    first, again = (autopilot.send(autopilot.packet(5, motors)) for motors in (CLIMB, (2000,) * 4))
    assert first == again
    assert (autopilot.bridge.frames, autopilot.bridge.resends) == (6, 1)


def test_resends_that_piled_up_in_a_pause_get_one_answer(connect):
    autopilot = connect()
    autopilot.fly(5)
    autopilot.bridge._heard -= 5
    for _ in range(4):
        autopilot.socket.sendto(autopilot.packet(5), autopilot.address)
    autopilot.count = 4
    assert [autopilot.fly()["timestamp"] for _ in range(2)] == pytest.approx([6 / 1200, 7 / 1200])


def test_the_count_may_wrap(connect):
    autopilot = connect()
    autopilot.count = 2**32 - 3
    assert autopilot.fly(6)["timestamp"] == pytest.approx(6 / 1200)


@pytest.mark.parametrize("how", ["same port", "old port closed", "old port silent"])
def test_a_restart_flies_the_same_again(connect, client, how):
    autopilot = connect(windy=True)
    first = autopilot.fly(100, CLIMB, 100)
    again = autopilot if how == "same port" else client(autopilot.address, autopilot.bridge)
    if how == "old port closed":
        autopilot.socket.close()
    elif how == "old port silent":
        autopilot.bridge._heard -= 5
    again.count = -1
    assert again.fly(100, CLIMB, 100) == first
    assert autopilot.bridge.restarts == 1


def test_a_second_autopilot_is_not_served(connect, client):
    autopilot = connect()
    autopilot.fly(10)
    second = client(autopilot.address, autopilot.bridge)
    assert [second.send(second.packet(count, CLIMB)) for count in (0, 10)] == [None, None]
    assert autopilot.fly()["timestamp"] == pytest.approx(11 / 1200)
    assert autopilot.bridge.dropped == {"second_autopilot": 2}


def packed(magic=18458, rate=1200, count=20, pulse=1000, outputs=16):
    return struct.pack(f"<HHI{outputs}H", magic, rate, count, *[pulse] * outputs)


BAD_PACKETS = st.one_of(
    st.tuples(st.just("short"), st.integers(0, 39).map(lambda size: packed()[:size]) | st.binary(max_size=39)),
    st.tuples(
        st.just("foreign"),
        st.integers(0, 65535).filter(lambda magic: magic != 18458).map(packed)
        | st.integers(1, 5000).map(lambda more: packed() + bytes(more))
        | st.just(packed(29569, outputs=64)),
    ),
    st.tuples(
        st.just("absurd"),
        st.builds(packed, rate=st.integers(0, 10) | st.integers(10_001, 65535), count=st.sampled_from([0, 20]))
        | st.builds(packed, pulse=st.integers(2501, 65535)),
    ),
    st.tuples(st.just("out_of_order"), st.builds(packed, count=st.integers(10, 18) | st.integers(2000, 2**32 - 1))),
)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=25)
@given(st.lists(BAD_PACKETS, min_size=1, max_size=6))
def test_bad_packets_are_counted_and_change_nothing(connect, packets):
    undisturbed = connect(windy=True).fly(40, CLIMB, 200)
    autopilot = connect(windy=True)
    autopilot.fly(20, CLIMB, 200)
    assert [autopilot.send(packet) for _, packet in packets] == [None] * len(packets)
    assert autopilot.fly(20, CLIMB, 200) == undisturbed
    assert sorted(autopilot.bridge.dropped.elements()) == sorted(kind for kind, _ in packets)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=15)
@given(st.lists(st.tuples(st.lists(st.integers(0, 2500), min_size=4, max_size=4), st.integers(11, 10_000)), max_size=6))
def test_any_good_packets_get_finite_answers(connect, frames):
    autopilot = connect(windy=True)
    for motors, rate in frames:
        autopilot.fly(10, motors, rate)
    assert not re.search(rb"nan|inf", autopilot.send(autopilot.packet(autopilot.count + 1)))


def test_a_wreck_lies_still_and_each_restart_gets_a_log(connect, tmp_path):
    autopilot = connect()
    (tmp_path / "flight-2.npz").write_text("an older flight")
    logbook = Logbook(autopilot.bridge.aircraft, "ardupilot", saver(tmp_path / "flight.npz", lambda text: None))
    autopilot.bridge.aircraft.ticked = logbook.note
    autopilot.fly(100, (1900,) * 4, 100)
    reply = autopilot.fly(600, rate=100)
    assert reply["velocity"] == [0, 0, 0] and turn(reply).apply(reply["imu"]["accel_body"])[2] == pytest.approx(-G)
    autopilot.count = -1
    reply = autopilot.fly(1200, (1700, 1690, 1700, 1700))
    logbook.finish()
    crashed, flying = (qrbp_gym.FlightLog.load(tmp_path / name) for name in ("flight.npz", "flight-3.npz"))
    assert (crashed.outcome, len(crashed.time), flying.outcome, len(flying.time)) == ("crash", 701, "flying", 101)
    assert flying.position[-1] * [1, -1, -1] == pytest.approx(reply["position"], abs=1e-5)
    assert flying.command[-1] == pytest.approx(446.1 * np.array([0.69, 0.7, 0.7, 0.7]))
    assert (tmp_path / "flight-2.npz").read_text() == "an older flight"


@pytest.mark.parametrize("host", ["", "no such host"])
def test_the_host_must_be_an_address(host):
    with pytest.raises(InputError, match="IPv4 address"):
        ArduPilotBridge(aircraft(False), host, 0, print)
