"""Programs written against a release keep working, and the `-v0` ids fly as they did."""

import json
import re
import runpy
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import qrbp_gym

recording = SimpleNamespace(**runpy.run_path(str(Path(__file__).with_name("recording.py"))))
RECORD = recording.RECORD
INTERFACES = {path.parent.name: json.loads(path.read_text()) for path in RECORD.parent.glob("release-*/interface.json")}
each_release = pytest.mark.parametrize("interface", INTERFACES.values(), ids=INTERFACES)


@pytest.mark.parametrize("flight", recording.FLIGHTS, ids=recording.name_of)
def test_a_recorded_flight_holds(flight, optimised):
    prefix = f"{recording.name_of(flight)}/"
    with np.load(RECORD / "flights.npz") as stored:
        then = {name.removeprefix(prefix): stored[name] for name in stored if name.startswith(prefix)}
    now = recording.fly(flight, then["actions"])
    assert json.loads(now["endings"]) == json.loads(str(then["endings"]))
    for part in ("rows", "final"):
        # The relative part is one rounding of a float32 observation.
        np.testing.assert_allclose(now[part], then[part], rtol=1.2e-7, atol=1e-6)
    # The MPC's finite differences magnify another processor's rounding.
    np.testing.assert_allclose(now["commands"], then["commands"], rtol=0, atol=1e-4 if "mpc" in flight else 1e-6)


def test_the_planner_gives_the_released_plan_of_the_small_vehicle():
    then, now = qrbp_gym.Plan.load(recording.MINI_PLAN), qrbp_gym.plan_mission("hover-to-forward", vehicle="mini-2")
    assert (now.fingerprint, now.duration) == (then.fingerprint, then.duration)
    np.testing.assert_allclose(now.position, then.position, atol=1e-3)


@each_release
def test_every_name_takes_its_released_arguments(interface):
    now = recording.public_names()
    for name, then in interface["names"].items():
        if any(name.startswith(extra) and extra not in sys.modules for extra in ("qrbp_gym.sb3", "qrbp_gym.torch")):
            continue
        assert name in now
        parameters = {each[0]: each for each in now[name] or ()}
        for place, (parameter, kind, default) in enumerate(then or ()):
            assert parameters[parameter][1] == kind, (name, parameter)
            assert kind != "POSITIONAL_OR_KEYWORD" or now[name][place][0] == parameter, (name, parameter)
            assert keeps_default(parameter, default, parameters.pop(parameter)[2]), (name, parameter)
        assert all(default != "required" or "VAR" in kind for _, kind, default in parameters.values()), name


def keeps_default(name, then, now):
    """The default vehicle has moved to its corrected version, which only the `-v0` ids do not follow."""
    return then in (now, "required") or (name.endswith("vehicle") and (then, now) == ("'crc-20'", "'crc-20-v1'"))


@each_release
def test_every_flag_is_still_taken(interface):
    now, commands = recording.flags(), {flag.rpartition(" ")[0] for flag in interface["flags"]}
    for flag, default in interface["flags"].items():
        assert keeps_default(flag, default, now[flag]), flag
    for flag in now.keys() - interface["flags"].keys():
        assert now[flag] != "required" or flag.rpartition(" ")[0] not in commands, flag


@pytest.mark.parametrize("command", recording.COMMANDS)
def test_every_json_key_is_still_printed(command):
    pinned = {key for interface in INTERFACES.values() for key in interface["json"].get(command, ())}
    assert pinned and pinned - set(recording.json_keys(command)) == set()


def test_every_name_that_is_passed_as_a_string_is_still_known():
    now = runpy.run_path(str(Path(__file__).with_name("pin_interface.py")))["vocabulary"]()
    for interface in INTERFACES.values():
        for kind, names in interface.get("vocabulary", {}).items():
            assert set(names) <= set(now[kind]), kind


def test_the_released_readme_runs(capsys):
    names = {}
    for block in re.findall(r"```python\n(.*?)```", (RECORD / "README.md").read_text(), flags=re.DOTALL):
        exec(block, names)
    outcome, success_rate, error = capsys.readouterr().out.split()
    assert (outcome, float(success_rate), float(error)) == ("success", 1, pytest.approx(0.34993, abs=1e-4))


@pytest.mark.parametrize(
    ("name", "printed"),
    {
        "batch": "'success': 19",
        "lqr": "success: from 0.87 m off to 0.",
        "own_controller": "mine: success",
        "own_mission": "at first; success",
        "own_vehicle": "success",
        "ppo": "after:",
        "step_loop": "success, never more than 0.06",
    }.items(),
)
def test_a_released_example_runs(name, printed, monkeypatch, capsys):
    if name == "ppo":
        pytest.importorskip("stable_baselines3", reason="needs the sb3 extra: run `make learning`")
    monkeypatch.setattr(sys, "argv", [name, *["1"] * (name == "ppo")])
    runpy.run_path(str(RECORD / "examples" / f"{name}.py"), run_name="__main__")
    assert printed in capsys.readouterr().out
