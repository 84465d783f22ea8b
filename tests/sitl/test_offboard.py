import contextlib
import multiprocessing
import os
import socket
import struct

import numpy as np
import pytest
from pymavlink.dialects.v20 import common as mavlink
from scipy.spatial.transform import Rotation

import qrbp_gym
from qrbp_gym.envs.base import simulator_of
from qrbp_gym.envs.single import QrbpEnv
from qrbp_gym.errors import InputError
from qrbp_gym.sitl.offboard import guard
from qrbp_gym.sitl.offboard.companion import Companion
from qrbp_gym.sitl.offboard.link import Link
from qrbp_gym.sitl.offboard.rate_loop import PARAMETERS, RateLoop
from qrbp_gym.sitl.px4.parameters import parameter_file
from qrbp_gym.sitl.px4.rig import Rig
from qrbp_gym.sitl.tuning.parameter_file import parse_tune

CRC, G = qrbp_gym.load_vehicle("crc-20-v2"), 9.80665
# PX4's mixer for a square X: each motor's share of roll, pitch, yaw and thrust.
MIXER = np.array([[-1, 1, 1, 1], [1, -1, 1, 1], [1, 1, -1, 1], [-1, -1, -1, 1]]) * [0.5**0.5, 0.5**0.5, 1, 1]


def values(**keywords):
    return {name: float(name.endswith("_K")) for name in PARAMETERS} | parse_tune(parameter_file(CRC, **keywords), "")


@pytest.fixture(scope="module")
def env():
    return QrbpEnv("forward-to-hover", version=2, vehicle=CRC, starts="trim", conditions={"bias": {"body_rates": 0.01}})


def test_a_policy_sees_px4s_estimate_and_its_action_reaches_the_motors(env):
    """A stand-in for PX4 flies north-east, nose down by 80° in its own frame."""
    seen, heard, tune = [], [], values(offboard=True)
    with contextlib.ExitStack() as stack:
        px4 = stack.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
        px4.bind(("127.0.0.1", 0))
        px4.settimeout(5)
        link = stack.enter_context(contextlib.closing(Link(px4.getsockname())))
        px4.connect(("127.0.0.1", link.port))
        codec = mavlink.MAVLink(stack.enter_context(px4.makefile("wb", 0)), 1, 1)
        policy = lambda observation: seen.append(observation.copy()) or np.array([0.2, 0.3, 0.4, 0.6])  # noqa: E731
        companion = Companion(link, simulator_of(env).task.context, "full", policy)
        assert not companion.connect()
        heard += [codec.decode(bytearray(px4.recv(300))) for _ in range(len(PARAMETERS) + 3)]
        for name in (each.param_id for each in heard if each.get_type() == "PARAM_REQUEST_READ"):
            whole = name == "MC_BAT_SCALE_EN"
            value = struct.unpack("f", struct.pack("i", int(tune[name])))[0] if whole else tune[name]
            codec.param_value_send(name.encode(), value, 6 if whole else 9, 1, 0)
        turn = Rotation.from_euler("ZY", [45, -80], degrees=True)
        force, quaternion = turn.inv().apply([0, 0, -G]), turn.as_quat(scalar_first=True)
        codec.odometry_send(10**6, 1, 1, 1, 2, -3, quaternion, 9, 9, -1, 0, 0, 0, [0] * 21, [0] * 21)
        codec.highres_imu_send(10**6, *force, 0.01, 0.02, 0.03, *[0] * 8)
        codec.servo_output_raw_send(1, 0, 1500, 1600, 1700, 1800, *[0] * 4)
        companion.listen(5, lambda: companion.telemetry.is_complete)
        assert companion.connect()
        companion.telemetry.anchor(np.array([0, 0, 30.0]))
        companion.fly(0, 1.01)
        heard.append(setpoint := codec.decode(bytearray(px4.recv(300))))
    part = {name: seen[0][span] for name, span in qrbp_gym.OBSERVATION_SLICES.items()}
    nose = Rotation.from_quat(part["attitude"], scalar_first=True).apply([1, 0, 0])
    assert nose == pytest.approx([0.696, -0.696, 0.174], abs=2e-3)
    assert np.r_[part["velocity"], part["position_error"]] == pytest.approx([9, -9, 1, -0.09, 0.09, -0.01], abs=2e-3)
    assert part["body_rates"] == pytest.approx([-0.03, -0.02, -0.01])
    assert (part["rotor_speeds"] + 1) / 2 == pytest.approx([0.6, 0.8, 0.5, 0.7])
    gains = [tune[f"MC_{axis}RATE_P"] for axis in ("ROLL", "PITCH", "YAW")]
    errors = np.array([setpoint.body_roll_rate, setpoint.body_pitch_rate, setpoint.body_yaw_rate]) - [0.01, 0.02, 0.03]
    assert np.sqrt(MIXER @ [*(gains * errors), setpoint.thrust]) == pytest.approx([0.7, 0.6, 0.8, 0.65], abs=1e-5)
    assert {each.command for each in heard if hasattr(each, "command")} == {mavlink.MAV_CMD_SET_MESSAGE_INTERVAL}


def test_rate_loops_with_memory_are_refused():
    with pytest.raises(InputError, match="MC_ROLLRATE_I"):
        RateLoop(values())


def test_the_rig_reaches_the_start_on_readings_that_a_navigator_can_follow(env):
    start, rig = env.reset(seed=1)[0], Rig(CRC, 1)
    assert rig.stand(simulator_of(env))[2] < 0.5
    standing = np.array(rig.step(0.005, []))
    assert standing[10:13] == pytest.approx(start[10:13], abs=1e-3) and np.abs(standing[10:13]).max() > 0.005
    rig.carry(0)
    rows = np.array(rig.coming)
    turns = Rotation.from_quat(rows[:, 6:10], scalar_first=True)
    velocity = np.cumsum(turns.apply(rows[:, 13:16]) - [0, 0, G], axis=0) / 200
    assert velocity == pytest.approx(rows[:, 3:6], abs=0.05)
    assert standing[:3] + velocity.sum(axis=0) / 200 == pytest.approx(start[:3], abs=0.1)
    assert (turns[:-1].inv() * turns[1:]).as_rotvec() * 200 == pytest.approx(
        rows[1:, 10:13] - standing[10:13], abs=1e-3
    )
    assert rows[-1, :10] == pytest.approx(start[:10], abs=1e-4)


def spin(_):
    while True:
        pass


@pytest.mark.parametrize(
    ("act", "told"),
    [
        (lambda _: 1 / 0, r"raised ZeroDivisionError: division by zero \(test_offboard.py, line"),
        (lambda _: [0, np.nan, 0, 0], "gave NaN"),
        (lambda _: [0, 0], "gave 2 numbers"),
        (lambda _: os._exit(3), "ended its process, with code 3"),
        (spin, "stalled"),
    ],
)
def test_a_policys_fault_is_named_and_its_process_ends(monkeypatch, act, told):
    monkeypatch.setattr(guard, "STALLED_AFTER", 0.05 if act is spin else 20)
    with contextlib.closing(guard.GuardedPolicy(lambda: lambda seen: act(seen) if seen[0] else seen[1:])) as policy:
        assert policy(np.arange(5)) == pytest.approx([1, 2, 3, 4])
        with pytest.raises(guard.PolicyError, match=told):
            policy(np.ones(5))
    assert not multiprocessing.active_children()
