import json
import os
import re
import signal
import socket
import subprocess
import sys
import types

import numpy as np
import pytest
from PIL import Image
from scipy.spatial.transform import Rotation

import qrbp_gym
from qrbp_gym.sitl.ardupilot.lockstep import ArduPilotBridge
from qrbp_gym.sitl.bridge import server
from qrbp_gym.sitl.bridge.aircraft import Aircraft
from qrbp_gym.sitl.bridge.logbook import Logbook
from qrbp_gym.sitl.scripted.events import FlightEvents
from qrbp_gym.sitl.scripted.figure import flight_figure
from qrbp_gym.sitl.scripted.flight import SitlResult
from qrbp_gym.sitl.scripted.route import circuit
from qrbp_gym.sitl.scripted.score import score

CRC = qrbp_gym.load_vehicle()


@pytest.fixture(scope="module")
def aircraft():
    return Aircraft(CRC, qrbp_gym.Conditions(), 0)


def test_ctrl_c_leaves_a_whole_log_that_replays(client, qrbp, tmp_path):
    command = [sys.executable, "-m", "qrbp_gym", "sitl", "--port", "0", "--window", "--json", "--log", "flight.csv"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            autopilot = client(("127.0.0.1", int(re.search(r"on 127\.0\.0\.1:(\d+)", process.stderr.readline())[1])))
            autopilot.socket.sendto(b"hello", autopilot.address)
            reply = autopilot.fly(360, (1800,) * 4)
            process.send_signal(signal.SIGINT)
            out, errors = process.communicate(timeout=60)
        finally:
            process.kill()
    assert process.returncode == 130 and "Traceback" not in errors
    assert json.loads(out) == {"frames": 360, "resends": 0, "restarts": 0, "dropped": {"short": 1}}
    log = qrbp_gym.FlightLog.load("flight.csv")
    assert log.time[-1] == pytest.approx(0.3) and log.position[-1, 2] == pytest.approx(-reply["position"][2])
    assert qrbp("fly", "--log", "flight.csv", "--speed", 50, "--gif", "flight.gif")[0] == 0


def test_silence_is_told_once(aircraft, monkeypatch, tmp_path):
    monkeypatch.setattr(server, "QUIET_SECONDS", 0.05)
    told, stops = [], iter([False, False, True])
    server.run(
        ArduPilotBridge, aircraft, "127.0.0.1", 0, tmp_path / "flight.npz", told.append, None, lambda: next(stops)
    )
    assert [line.split()[0] for line in told] == ["Listening", "No", "Nothing"] and "JSON:127.0.0.1" in told[1]
    assert not list(tmp_path.iterdir())


def test_a_speedup_holds_the_flight_back(aircraft, monkeypatch):
    class Eager(ArduPilotBridge):
        def serve(self):
            return bool(self.aircraft.step(0.05, [0] * 4))

    clock = types.SimpleNamespace(now=100.0, monotonic=lambda: clock.now)
    clock.sleep = lambda seconds: setattr(clock, "now", clock.now + seconds)
    monkeypatch.setattr(server, "time", clock)
    server.run(Eager, aircraft, "127.0.0.1", 0, None, print, None, lambda: aircraft.time > 3.99, 2)
    aircraft.restart()
    assert clock.now == pytest.approx(102, abs=0.11)


@pytest.mark.parametrize(("autopilot", "transport"), [("ardupilot", socket.SOCK_DGRAM), ("px4", socket.SOCK_STREAM)])
def test_a_port_in_use_is_named(qrbp, autopilot, transport):
    with socket.socket(socket.AF_INET, transport) as holder:
        holder.bind(("127.0.0.1", 0))
        code, _, error = qrbp("sitl", "--autopilot", autopilot, "--port", port := holder.getsockname()[1])
    assert code == 2 and f"port {port} of 127.0.0.1 is in use" in error


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--log", "flight.txt"], "should end in .csv or .npz"),
        (["--log", "nowhere/flight.npz"], "no folder"),
        (["--vehicle", "mini-2-v2", "parameters"], "options go after parameters"),
        (["fly", "arduplane-missing"], "not a program"),
        (["fly", sys.executable, "--parameters", "a.parm", "--bin-log", "a.parm"], "already reads"),
        (["fly", sys.executable], "never flew: the autopilot ended"),
        (["--autopilot", "betaflight"], "px4"),
        (["parameters", "--firmware", "4.4"], "from 4.5 to 4.7"),
        (["parameters", "--offboard"], "add --autopilot px4"),
        (["fly", sys.executable, "--policy", "learned"], "add --autopilot px4"),
        (["fly", sys.executable, "--scenario", "round-trip"], "needs --policy"),
        (["fly", sys.executable, "--mission", "missing.plan"], "missing.plan: "),
        (["fly", sys.executable, "--action-mode", "residual"], "for your own policy"),
        (["fly", "--autopilot", "px4", sys.executable], "start-up scripts"),
        (["fly", "--autopilot", "px4", sys.executable, "--policy", "lerned"], "learned"),
    ],
)
def test_bad_input_is_named(qrbp, arguments, cause):
    code, _, error = qrbp("sitl", *arguments)
    assert code == 2 and cause in error


def flown(aircraft, *, drift=0.2, turn=0.05, miss=0.3, short=0):
    """Straight lines between the corners, a row a second: a hover from 10 s, and a touchdown at 70 s."""
    up, time = np.array([0, 0, 30.44]), np.arange(75.0)
    corners = {0: [0, 0, 0.44], 10: up, 30: up + np.array([0, drift, 0]), 32: up + 2, 34: up - 1}
    corners |= dict(zip((40, 45, 50), [each.point for each in circuit(CRC).waypoints], strict=True))
    corners[45] = np.subtract(corners[45], [short, short, 0])
    corners |= {55: up, 57: up + 3, 60: up, 69: [miss, 0, 1], 70: [miss, 0, 0.44], 74: [2, 0, 0.44]}
    position = np.column_stack([np.interp(time, list(corners), axis) for axis in np.transpose([*corners.values()])])
    angles = np.column_stack([np.interp(time, [10, 30], [0, turn]), np.full(75, -np.pi / 2)])
    series = {"time": time, "position": position, "velocity": np.gradient(position, axis=0), "wind": 0 * position}
    series["attitude"] = Rotation.from_euler("ZY", angles).as_quat(scalar_first=True)
    events = FlightEvents(0.0, 10.0, 30.0, 31.0, 55.0, 60.0, 74.0, {1: 38.0, 2: 44.0, 3: 49.0})
    return qrbp_gym.FlightLog(**vars(Logbook(aircraft, "ardupilot").log()) | series), events


def test_a_flight_is_scored_from_the_truth(aircraft):
    found = score(*flown(aircraft), CRC, circuit(CRC), None)
    assert (found["outcome"], found["waypoint_distances"]) == ("success", [0, 0, 0])
    assert found.keys() >= {"faults", "touchdown_speed", "flight_time"}
    figures = [found[name] for name in ("hover_error", "heading_error", "landing_error", "resting_error")]
    assert figures == pytest.approx([0.2, 0.05, 0.3, 2])
    assert found["transition_out"] == pytest.approx({"height_gained": 2, "height_lost": 1})
    assert found["transition_back"] == pytest.approx({"height_gained": 3, "height_lost": 0})


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        ({"drift": 0.6}, "strayed"),
        ({"turn": -3}, "turned"),
        ({"miss": 1.1}, "land within"),
        ({"short": 250}, "missed 2"),
    ],
)
def test_each_fault_fails_a_flight(aircraft, change, fault):
    found = score(*flown(aircraft, **change), CRC, circuit(CRC), None)
    assert found["outcome"] == "missed-goal" and [fault in each for each in found["faults"]] == [True]


def test_a_flight_cut_short_is_still_scored_and_plotted(aircraft):
    log, events = flown(aircraft)[0], FlightEvents(take_off=0.0, hover=10.0)
    found = score(log, events, CRC, circuit(CRC), "it was stopped")
    assert (found["faults"], found["hover_error"], found["landing_error"]) == (["it was stopped"], None, None)
    assert (
        len(flight_figure(SitlResult(log, events, found, None), aircraft, circuit(CRC), "PX4").axes[1].patches) == 1
    ), "the hover alone"


@pytest.mark.skipif(
    "QRBP_SITL_BINARY" not in os.environ, reason="needs ArduPlane's SITL: set QRBP_SITL_BINARY (see docs/autopilot.md)"
)
def test_the_real_autopilot_flies_the_mission_and_its_log_gives_the_vehicle_back(qrbp):
    outputs = "--bin-log", "flight.bin", "--plot", "flight.png", "--json"
    code, out, _ = qrbp("sitl", "fly", os.environ["QRBP_SITL_BINARY"], *outputs)
    found = json.loads(out)
    assert (code, found["faults"], found["unknown_parameters"]) == (0, [], [])
    assert min(found["frames"], found["real_time_multiple"], *found["processor_time_a_frame"].values()) > 0
    assert max(found[f"transition_{way}"]["height_gained"] for way in ("out", "back")) < 3
    assert Image.open("flight.png").width > 1000
    start = CRC.replace(airfoil=CRC.airfoil.replace(lift_slope=0.8 * CRC.airfoil.lift_slope))
    fit = qrbp_gym.fit_flight("flight.bin", start)
    assert fit.vehicle.airfoil.lift_slope == pytest.approx(CRC.airfoil.lift_slope, rel=0.1)
    assert not any("cut off" in note or "gaps" in note for note in fit.notes)
