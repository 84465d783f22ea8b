"""Programs written against a release keep working, and its ids fly as they did."""

import json
import re
import runpy
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import qrbp_gym
from qrbp_gym.kernels.llvm import jit

recording, pinning = (
    SimpleNamespace(**runpy.run_path(str(Path(__file__).with_name(name)))) for name in ("recording.py", "interface.py")
)
RECORDS = recording.RECORDS
INTERFACES = {
    path.parent.name: json.loads(path.read_text()) for path in RECORDS[0].parent.glob("release-*/interface.json")
}
each_release = pytest.mark.parametrize("interface", INTERFACES.values(), ids=INTERFACES)
FLIGHTS = {
    f"v{version}.{recording.name_of(flight)}": (version, flight)
    for version, flights in recording.FLIGHTS.items()
    for flight in flights
}


@pytest.mark.parametrize(("version", "flight"), FLIGHTS.values(), ids=FLIGHTS)
def test_a_recorded_flight_holds(version, flight, request):
    if flight.autoreset == "NextStep":  # the rest save time: their code is unoptimised, which gives the same bits
        request.getfixturevalue("optimised")
    prefix = f"{recording.name_of(flight)}/"
    with np.load(RECORDS[version] / "flights.npz") as stored:
        then = {name.removeprefix(prefix): stored[name] for name in stored if name.startswith(prefix)}
        rounds_alike = flight.precision != "float32" or stored["vector_bits"] == jit.vector_bits()
    now = recording.fly(version, flight, then["actions"])
    if not rounds_alike:
        # Other registers round float32 otherwise, and a blind replay magnifies that. Its start must still hold.
        np.testing.assert_allclose(now["rows"][:2], then["rows"][:2], rtol=1e-3, atol=1e-3)
        return
    assert json.loads(now["endings"]) == json.loads(str(then["endings"]))
    for part in ("rows", "final"):
        # The relative part is one rounding of a float32 observation.
        np.testing.assert_allclose(now[part], then[part], rtol=1.2e-7, atol=1e-6)
    # The MPC's finite differences magnify another processor's rounding.
    np.testing.assert_allclose(now["commands"], then["commands"], rtol=0, atol=1e-4 if "mpc" in flight else 1e-6)


@pytest.mark.parametrize("name", recording.SPATIAL_MISSIONS)
def test_the_spatial_planner_gives_its_released_plans(name):
    with np.load(RECORDS[1] / "flights.npz") as stored:
        np.testing.assert_allclose(recording.spatial_plan(name, "crc-20-v1"), stored[name], atol=1e-3)


def test_the_planar_planner_gives_the_released_plan_of_the_small_vehicle():
    then = qrbp_gym.Plan.load(RECORDS[0] / "mini-2-plan.npz")
    now = qrbp_gym.plan_mission("hover-to-forward", vehicle="mini-2")
    assert (now.fingerprint, now.duration) == (then.fingerprint, then.duration)
    np.testing.assert_allclose(now.position, then.position, atol=1e-3)


@each_release
def test_every_name_takes_its_released_arguments(interface):
    now = pinning.public_names()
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
    """The default vehicle has moved to its corrected version, which the older ids do not follow."""
    moved = then in ("'crc-20'", "'crc-20-v1'") and now in ("'crc-20-v2'", "None")
    return then in (now, "required") or (name.endswith("vehicle") and moved)


@each_release
def test_every_flag_is_still_taken(interface):
    now, commands = pinning.flags(), {flag.rpartition(" ")[0] for flag in interface["flags"]}
    for flag, default in interface["flags"].items():
        assert keeps_default(flag, default, now[flag]), flag
    for flag in now.keys() - interface["flags"].keys():
        assert now[flag] != "required" or flag.rpartition(" ")[0] not in commands, flag


@pytest.mark.parametrize("command", pinning.COMMANDS)
def test_every_json_key_is_still_printed(command):
    pinned = {key for interface in INTERFACES.values() for key in interface["json"].get(command, ())}
    assert pinned and pinned - set(pinning.json_keys(command)) == set()


def test_every_name_that_is_passed_as_a_string_is_still_known():
    now = pinning.vocabulary()
    for interface in INTERFACES.values():
        for kind, names in interface.get("vocabulary", {}).items():
            assert set(names) <= set(now[kind]), kind


def run_readme(record, capsys):
    names = {}
    for block in re.findall(r"```python\n(.*?)```", (record / "README.md").read_text(), flags=re.DOTALL):
        exec(block, names)
    return capsys.readouterr().out.split()


def test_the_released_readmes_run(capsys):
    outcome, success_rate, error = run_readme(RECORDS[0], capsys)
    assert (outcome, float(success_rate), float(error)) == ("success", 1, pytest.approx(0.34993, abs=1e-4))
    assert run_readme(RECORDS[1], capsys) == ["success"]


TRAINING = {"ppo": "stable_baselines3", "gradients": "torch"}
_PRINTED = {
    "own_controller": "mine: success",
    "own_mission": "at first; success",
    "own_vehicle": "success",
    "ppo": "after:",
}
PRINTED = [
    _PRINTED
    | {"batch": "'success': 19", "lqr": "success: from 0.87 m off to 0.", "step_loop": "success, never more than 0.06"},
    _PRINTED
    | {
        "batch": "{'success': 2000}",
        "gradients": "success: ",
        "lqr": "success: from 0.87 m off to 0.0",
        "mppi": "success: from 2.",
        "replan": "success with",
        "step_loop": "success, never more than 0.",
    },
]
EXAMPLES = [(version, path) for version, record in enumerate(RECORDS) for path in sorted(record.glob("examples/*.py"))]


@pytest.mark.parametrize(("version", "path"), EXAMPLES, ids=[f"v{version}.{path.stem}" for version, path in EXAMPLES])
def test_a_released_example_runs(version, path, monkeypatch, capsys):
    if path.stem in TRAINING:
        pytest.importorskip(TRAINING[path.stem], reason="needs the sb3 extra: run `make learning`")
    monkeypatch.setattr(sys, "argv", [path.stem, *["1"] * (path.stem in TRAINING)])
    runpy.run_path(str(path), run_name="__main__")
    assert PRINTED[version][path.stem] in capsys.readouterr().out
