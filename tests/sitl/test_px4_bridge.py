"""The client packs and reads with pymavlink, of which the bridge knows nothing."""

import functools
import socket

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from pymavlink.dialects.v10 import common as first_version
from pymavlink.dialects.v20 import common as mavlink
from scipy.spatial.transform import Rotation

import qrbp_gym
from qrbp_gym.sitl.bridge.aircraft import Aircraft
from qrbp_gym.sitl.px4.lockstep import Px4Bridge

G, CLIMB = 9.80665, (0.7,) * 4
NOISY = {"noise": {"body_rates": 0.05, "position": 0.5}, "bias": {"specific_force": 0.5}}


@functools.cache
def aircraft(noisy=False):
    return Aircraft(qrbp_gym.load_vehicle("crc-20-v2"), qrbp_gym.Conditions(**NOISY if noisy else {}), 0)


class Autopilot:
    def __init__(self, bridge, dialect=mavlink):
        self.bridge, self.socket = bridge, socket.create_connection(bridge.address)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.socket.setblocking(False)
        self.writer, self.reader, self.latest = dialect.MAVLink(None, 1, 1), mavlink.MAVLink(None), {}
        self.socket.send(self.writer.heartbeat_encode(0, 12, 0, 0, 0).pack(self.writer))

    def controls(self, motors=CLIMB, mode=129, time=None):
        time = self.latest["HIL_SENSOR"].time_usec if time is None else time
        return self.writer.hil_actuator_controls_encode(time, [*motors, *[0] * 12], mode, 1).pack(self.writer)

    def take(self, tries=20):
        """The next frame, or None."""
        for _ in range(tries):
            self.bridge.serve()
            try:
                self.latest |= {each.get_type(): each for each in self.reader.parse_buffer(self.socket.recv(4096))}
            except BlockingIOError:
                continue
            return self.latest["HIL_SENSOR"]
        return None

    def fly(self, frames, motors=CLIMB, mode=129):
        if not self.latest:
            self.take()
        found = []
        for _ in range(frames):
            self.socket.send(self.controls(motors, mode))
            found.append(self.take())
        return found


@pytest.fixture
def connect(monkeypatch):
    monkeypatch.setattr("qrbp_gym.sitl.px4.lockstep.WAKE_EVERY", 0.01)
    monkeypatch.setattr("qrbp_gym.sitl.px4.lockstep._LOST_AFTER", 60)
    made = []

    def make(bridge=None, noisy=False, **keywords):
        if bridge is None:
            aircraft(noisy).restart()
            bridge = Px4Bridge(aircraft(noisy), "127.0.0.1", 0, lambda text: None)
        made.append(Autopilot(bridge, **keywords))
        return made[-1]

    yield make
    for each in made:
        each.socket.close()
        each.bridge.close()


def vector(message, kind):
    return np.array([getattr(message, axis + kind) for axis in "xyz"])


@pytest.mark.parametrize("dialect", [mavlink, first_version])
def test_it_leads_until_it_is_answered_and_then_keeps_lockstep(connect, dialect):
    px4 = connect(dialect=dialect)
    assert [px4.take().time_usec for _ in range(3)] == [5000, 10_000, 15_000]
    assert [each.time_usec for each in px4.fly(2)] == [20_000, 25_000] and px4.take(3) is None
    assert (px4.bridge.frames, px4.bridge.resends, px4.bridge.dropped) == (5, 0, {})


def test_a_late_answer_does_not_step(connect):
    px4 = connect()
    first, _ = px4.take(), px4.take()
    px4.socket.send(px4.controls(time=first.time_usec))
    assert px4.take(3) is None and px4.fly(1)[0].time_usec == 15_000


def test_disarmed_it_stands_facing_north_at_sea_level(connect):
    px4 = connect()
    frames, fix = px4.fly(40, (1,) * 4, mode=1), px4.latest["HIL_GPS"]
    last = frames[-1]
    assert [each.fields_updated for each in frames[-2:]] == [0x3F, 0x1FFF]
    assert vector(last, "acc") == pytest.approx([0, 0, -G], abs=0.05)
    # The World Magnetic Model's north, east and down at 47° N, 8° E.
    assert vector(last, "mag") == pytest.approx([0.220, 0.0125, 0.427], abs=0.003)
    assert (last.abs_pressure, last.temperature, last.diff_pressure) == pytest.approx((1013.2, 15, 0), abs=0.02)
    assert (fix.lat, fix.lon, fix.alt, fix.fix_type) == (470_000_000, 80_000_000, pytest.approx(445, abs=6), 3)
    assert len({each.zacc for each in frames}) > 30, "PX4 takes a sensor that never changes for a dead one"


# As in the airframe 1045: each motor's place ahead and to the right, and +1 where it yaws the frame to the right.
@pytest.mark.parametrize(("motor", "x", "y", "yaw"), [(0, 1, 1, 1), (1, -1, -1, 1), (2, 1, -1, -1), (3, -1, 1, -1)])
def test_each_motor_turns_it_as_px4s_allocator_expects(connect, motor, x, y, yaw):
    px4 = connect()
    before = vector(px4.fly(120)[-1], "gyro")
    after = vector(px4.fly(20, [0.79 if each == motor else 0.67 for each in range(4)])[-1], "gyro")
    assert np.array_equal(np.sign(after - before), [-y, x, yaw])


def test_the_sensors_agree_with_each_other_as_a_navigator_needs(connect):
    px4 = connect()
    first = last = px4.take()
    attitude, velocity, position = Rotation.identity(), np.zeros(3), np.zeros(3)
    for frame in px4.fly(120, (0.8,) * 4) + px4.fly(120, (0.84, 0.79, 0.8, 0.81)):
        attitude *= Rotation.from_rotvec((vector(last, "gyro") + vector(frame, "gyro")) / 400)
        change = (attitude.apply(vector(last := frame, "acc")) + np.array([0, 0, G])) / 200
        position, velocity = position + (velocity + change / 2) / 200, velocity + change
    fix, degree = px4.latest["HIL_GPS"], np.radians(6_371_000) / 1e7
    flown = (fix.lat - 47e7) * degree, (fix.lon - 8e7) * degree * np.cos(np.radians(47)), 0.445 - fix.alt / 1000
    assert attitude.magnitude() > 0.3 and np.abs(velocity).min() > 0.2
    assert np.array([fix.vn, fix.ve, fix.vd]) / 100 == pytest.approx(velocity, abs=0.03)
    assert flown == pytest.approx(position, abs=0.03)
    assert attitude.apply(vector(last, "mag")) == pytest.approx(vector(first, "mag"), abs=0.004)
    assert 100 * (last.abs_pressure - first.abs_pressure) == pytest.approx(1.225 * G * position[2], abs=1.5)
    assert 100 * last.diff_pressure == pytest.approx(1.225 / 2 * attitude.inv().apply(velocity)[2] ** 2, rel=0.02)


def test_the_sensors_carry_the_conditions_errors(connect):
    frames = connect(noisy=True).fly(200, (0,) * 4)
    assert np.std([vector(each, "gyro") for each in frames]) == pytest.approx(0.05, rel=0.2)
    assert np.std([each.pressure_alt for each in frames[3::4]]) == pytest.approx(0.5, rel=0.3)
    assert np.linalg.norm(np.mean([vector(each, "acc") for each in frames], axis=0) + np.array([0, 0, G])) > 0.1


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=20)
@given(st.binary(min_size=1, max_size=300) | st.sampled_from([b"\xfd\xff", b"\xfe" * 9]), st.integers(1, 90))
def test_garbage_is_counted_and_a_message_may_come_in_pieces(connect, garbage, cut):
    undisturbed = connect().fly(6)[-1].to_dict()
    px4 = connect()
    px4.fly(5)
    px4.socket.send(garbage + px4.controls()[:cut])
    assert px4.bridge.serve() is False
    px4.socket.send(px4.controls()[cut:])
    assert px4.take().to_dict() == undisturbed and px4.bridge.dropped == {"foreign": 1}


def test_a_damaged_or_absurd_answer_changes_nothing(connect):
    px4 = connect()
    px4.fly(2)
    damaged = bytearray(px4.controls())
    damaged[30] ^= 1
    px4.socket.send(damaged + px4.controls((np.nan, 0, 0, 0)) + px4.controls((0, 1500, 0, 0)))
    assert px4.take(3) is None and px4.bridge.dropped == {"foreign": 1, "absurd": 2}
    assert px4.fly(1)[0].time_usec == 20_000


def test_a_second_client_waits_and_flies_the_same_once_the_first_is_cut(connect):
    first = connect()
    flown, second = first.fly(30), connect(first.bridge)
    assert second.take(3) is None and first.fly(1)[0].time_usec == 160_000
    first.socket.send(first.controls()[:20])
    first.socket.close()
    assert [each.to_dict() for each in second.fly(30)] == [each.to_dict() for each in flown]
    assert (first.bridge.restarts, first.bridge.dropped) == (1, {"second_autopilot": 1, "short": 1})


def test_a_silent_client_gives_way_but_not_to_one_that_has_left(connect):
    first = connect()
    first.fly(3)
    connect(first.bridge).socket.close()
    first.take(2)
    first.bridge._heard -= 5
    assert first.take(2) is None and first.fly(1)[0].time_usec == 25_000
    first.bridge._heard -= 5
    assert connect(first.bridge).take().time_usec == 5000
