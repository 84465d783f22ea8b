import json
import re
import subprocess
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import qrbp_gym
from qrbp_gym.envs.task.keywords import make_task
from qrbp_gym.export.c import building, sources
from qrbp_gym.export.c.flight_program import Subject
from qrbp_gym.export.c.trial import Trial
from qrbp_gym.fitting.flight.recording import FROM_COPTER, FROM_PLANE


def test_an_export_builds_flies_bridges_bad_sensors_and_holds_its_end(qrbp, gcc, tmp_path, monkeypatch):
    libraries, build = [], building.Library
    monkeypatch.setattr(building, "Library", lambda *given: libraries.append(build(*given)) or libraries[0])
    qrbp_gym.load_vehicle().replace(name='*/ #error "$law" ??/ <b>\\').save("mine.toml")
    code, out, _ = qrbp("export", "--policy", "feedforward", "--vehicle", "mine.toml", "--prefix", "out_", "--json")
    found = json.loads(out)
    assert code == 0 and found["max_distance"] < 0.02 and found["successes"] == found["episodes"]
    assert found["plan_error"] < 5e-4 and "<b>" not in Path("export/README_out.md").read_text()
    subprocess.run([*gcc, "-std=c99", "-c", "export/out_policy.c"], check=True)
    symbols = re.findall(r" (\w) (\w+)", subprocess.check_output(["nm", "out_policy.o"], text=True))
    assert {name for kind, name in symbols if kind == "T"} == {"out_step", "out_reset", "out_memory_size", "out_faults"}
    assert not {kind for kind, _ in symbols} & set("bBdDC")

    # Each member loses another sensor, at the start and on the way. All fly on for 3 s past the plan's end.
    envs = gym.make_vec("QRBP/HoverToForward-v2", 23, stop_on_failure=False, starts="trim", autoreset_mode="Disabled")
    (library,), plan, top = libraries, envs.plan, envs.vehicle.motor.max_speed
    obs = envs.reset(seed=0)[0]
    library.reset(23)
    for step in range(len(plan.time) + 299):
        sensors = np.column_stack([np.full(23, step / 100), obs[:, :16], (obs[:, 16:20] + 1) * top / 2])
        if step in (0, 150, 151, 152):
            sensors[range(21), range(21)] = np.resize([np.nan, np.inf, -1e30], 21)
            sensors[21, 7:11] = 0
        speeds = library.call("step", sensors, 4)
        assert np.all((speeds >= 0) & (speeds <= top + 1e-3))
        if step in (0, 150):
            assert np.abs(speeds - speeds[-1]).mean() < 0.25 * top and (speeds[:-1] == speeds[0]).all()
        obs, *_, infos = envs.step(2 * speeds / top - 1)
    assert np.abs(infos["position"] - plan.position[-1] - 3 * plan.velocity[-1]).max() < 0.3


def test_the_ends_of_a_users_network_are_the_environments(qrbp, gcc, monkeypatch):
    monkeypatch.setattr("qrbp_gym.export.c.trial._STAND_IN", "feedforward")  # which compiles sooner
    code, out, _ = qrbp("export", "--observation", "body", "--action-mode", "thrust-rates", "--json")
    found = json.loads(out)
    assert code == 0 and found["observation_error"] < 1e-3 and found["max_distance"] < 0.02
    assert "float observation[69]" in Path("export/qrbp_policy.h").read_text()
    assert "| rate_z | -4 | 4 | rad/s, body |" in Path("export/README.md").read_text(encoding="utf-8")


def test_guidance_stands_in_where_the_action_is_a_velocity():
    context, obs = make_task("hover", action_mode="velocity").context, np.zeros((1, 56))
    obs[:, qrbp_gym.OBSERVATION_SLICES["position_error"]] = 0, 0, 1.5
    np.testing.assert_allclose(Trial(Subject(context, None), 1)._policy(obs), [[0, 0, 0.5, 0]])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--policy mpc", "solves an optimisation"),
        ("--policy lerned", "Did you mean 'learned'"),
        ("--prefix 1*/", "a C name"),
        ("--format rust", "unknown format"),
        ("--policy feedback --weights w.npz", "for learned"),
        ("--policy learned --observation body", "its own observation"),
        ("--format onnx --action-mode velocity", "cannot pass on"),
        ("--scenario hover --scenario cruise", "one plan"),
        ("--output .", "not an export"),
        ("--output README.md/below", "not a folder"),
    ],
)
def test_a_bad_request_is_refused_and_writes_nothing(arguments, cause, qrbp, tmp_path):
    Path("README.md").write_text("mine")
    code, _, errors = qrbp("export", *arguments.split())
    assert code == 2 and cause in errors and [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize(("body", "turn"), [("plane", FROM_PLANE), ("multicopter", FROM_COPTER)])
def test_the_readmes_way_from_an_autopilots_frames_is_the_log_readers(body, turn):
    readme = (Path(sources.__file__).with_name("templates") / "README.md.in").read_text(encoding="utf-8")
    cells = re.search(rf"A {body}'s \| (.*) \| (.*) \|", readme.replace("−", "-").replace("/ √2", "")).groups()
    theirs = Rotation.from_rotvec([0.3, -1.1, 0.7])
    parts = dict(zip("wxyz", theirs.as_quat(scalar_first=True), strict=True))
    vector, quaternion = (eval(cell, parts) for cell in cells)
    np.testing.assert_allclose(vector, turn @ theirs.as_quat()[:3])
    ours = Rotation.from_quat(quaternion, scalar_first=True).as_matrix()
    np.testing.assert_allclose(ours, FROM_PLANE @ theirs.as_matrix() @ turn.T, atol=1e-12)
