"""With the real PX4, which listens on every address: see docs/autopilot-px4.md."""

import json
import os
from pathlib import Path

import pytest

import qrbp_gym
from qrbp_gym.sitl.px4.parameters import parameters

BINARY = os.environ.get("QRBP_PX4_BINARY")
pytestmark = pytest.mark.skipif(not BINARY, reason="needs PX4's SITL: set QRBP_PX4_BINARY")

FAILING = """
import qrbp_gym

def make(env):
    policy = qrbp_gym.make_policy("incremental", env)
    return lambda seen: policy(seen) * (float("nan") if seen[qrbp_gym.OBSERVATION_SLICES["progress"]] > 0.6 else 1)
"""


def fly(qrbp, *more):
    code, out, _ = qrbp("sitl", "fly", "--autopilot", "px4", BINARY, "--json", *more)
    return code, json.loads(out)


def test_each_parameter_has_px4s_own_type_and_keeps_to_its_range():
    listed = json.loads((Path(BINARY).resolve().parents[1] / "parameters.json").read_text())["parameters"]
    known = {each["name"]: each for each in listed}
    unusual = {"MC_YAWRATE_P", "FW_R_LIM", "FW_T_SINK_MIN"}  # as docs/autopilot-px4.md says
    for offboard in (False, True):
        for group in parameters(qrbp_gym.load_vehicle(), offboard=offboard).values():
            for name, value in group.items():
                assert (known[name]["type"] == "Int32") == isinstance(value, int), name
                assert name in unusual or known[name].get("min", value) <= value <= known[name].get("max", value), name


def test_it_flies_the_circuit(qrbp):
    code, found = fly(qrbp, "--ulog", "flight.ulg")
    assert (code, found["faults"], found["unknown_parameters"]) == (0, [], [])
    assert max(max(found[f"transition_{way}"].values()) for way in ("out", "back")) < 6
    assert Path("flight.ulg").read_bytes().startswith(b"ULog")


def test_a_policy_flies_through_it(qrbp):
    code, found = fly(qrbp, "--policy", "incremental", "--scenario", "forward-to-hover")
    through, direct = (each["max_position_error"] for each in found["scores"])
    assert code == 0 and through < 0.3 and through != direct
    assert direct == pytest.approx(qrbp_gym.evaluate("incremental", "forward-to-hover").max_position_error[0])


def test_its_failsafe_lands_what_a_policy_lets_go_of(qrbp):
    Path("failing.py").write_text(FAILING)
    code, found = fly(qrbp, "--controller", "failing.py:make", "--scenario", "forward-to-hover")
    told = [found["failsafe"][key] for key in ("cause", "mode", "ending")]
    assert (code, told) == (1, ["the policy gave NaN", "Land", "landed"])
