import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import qrbp_gym

SHORT = qrbp_gym.load_mission("hover").replace(name="[bold]short", duration=0.3)


@pytest.mark.parametrize("command", ["list", "evaluate", "fly", "plan", "stability", "fit", "vehicle", "bench"])
def test_every_command_has_help(qrbp, command):
    code, out, _ = qrbp(command, "--help")
    assert code == 0 and out.startswith(f"Usage: qrbp {command}") and len(out) > 150


def test_list_names_what_can_be_chosen(qrbp):
    listed = json.loads(qrbp("list", "--json")[1])
    assert "QRBP/RoundTrip-v2" in listed["environments"] and {"crc-20-v2", "crc-20", "mini-2-v1"} < set(
        listed["vehicles"]
    )
    assert all(name in qrbp("list")[1] for name in ("round-trip", "harsh", "incremental"))


def test_evaluate_prints_the_papers_figures_beside_ours(qrbp):
    code, out, _ = qrbp("evaluate", "--policy", "feedforward", "--logs", "logs")
    assert code == 0 and out.count("success") == 2 and "0.11" in out and "2.8" in out
    assert qrbp_gym.FlightLog.load("logs/forward-to-hover.feedforward.csv").time[-1] > 3


def test_the_leaderboard_holds_every_policy_and_the_users(qrbp, tmp_path):
    SHORT.save("short.toml")
    (tmp_path / "mine.py").write_text("def make(env):\n    print('chatter')\n    return lambda obs: [0.3] * 4\n")
    arguments = (
        "evaluate",
        "--scenario",
        "short.toml",
        "--conditions",
        "gusty",
        "--episodes",
        2,
        "--controller",
        "mine:make",
    )
    result = json.loads(qrbp(*arguments, "--mpc-episodes", 1, "--json")[1])
    assert {score["policy"]: score["episodes"] for score in result["scores"]} == {
        **dict.fromkeys(["feedforward", "perturbed-feedforward", "feedback", "incremental", "learned", "mine:make"], 2),
        "mpc": 1,
    }
    assert result["mpc_solves"]["solves"] == 15
    out = qrbp(*arguments, "--policy", "feedback")[1]
    assert "[bold]short" in out and "±" in out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("evaluate --policy feedfoward", "Did you mean 'feedforward'"),
        ("evaluate --without gravity", "unknown departure"),
        ("evaluate --vehicle absent.toml", "absent.toml"),
        ("evaluate --episodes 0", "--episodes"),
        ("evaluate --report absent/report.html", "no folder"),
        ("evaluate --controller faulty", "module:factory"),
        ("evaluate --controller absent:make", "No module named 'absent'"),
        ("evaluate --controller faulty:raises", "ZeroDivisionError: division by zero (faulty.py, line 1)"),
        ("evaluate --controller faulty:short", "should have shape (4,)"),
        ("bench --num-envs 99999999999", "num_envs"),
    ],
)
def test_a_mistake_exits_2_with_its_cause(qrbp, tmp_path, arguments, message):
    (tmp_path / "faulty.py").write_text("raises = lambda env: lambda obs: 1 / 0\nshort = lambda env: lambda obs: [0]\n")
    code, out, err = qrbp(*arguments.split())
    assert (code, out) == (2, "") and message in err


def test_a_mission_with_no_plan_exits_1(qrbp):
    qrbp_gym.load_vehicle().replace(mass=40).save("heavy.toml")
    code, _, err = qrbp("evaluate", "--vehicle", "heavy.toml")
    assert code == 1 and "too heavy to hover" in err


def test_bench_runs_and_finds_vector_instructions(qrbp):
    result = json.loads(qrbp("bench", "--num-envs", 16, "--seconds", 0.01, "--json")[1])
    assert len(result["steps_per_second"]) == 6 and sum(result["vector_instructions"].values()) > 1000


def test_ctrl_c_in_the_planner_exits_cleanly(tmp_path):
    qrbp_gym.load_mission("hover-to-forward").replace(margin=1.4).save(tmp_path / "new.toml")
    # The hook tells when the solver is about to run, so the signal falls inside it or just before.
    script = (
        "from qrbp_gym.planning.planar.collocation import Collocation as C; solve = C.solve\n"
        "C.solve = lambda *given: print(flush=True) or solve(*given)\n"
        "import qrbp_gym.__main__"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script, "plan", "new.toml"], cwd=tmp_path, text=True, **pipes) as run:
        run.stdout.readline()
        time.sleep(0.1)
        run.send_signal(signal.SIGINT)
        _, err = run.communicate(timeout=60)
    assert run.returncode == 130 and "Traceback" not in err
    assert [path.name for path in tmp_path.iterdir()] == ["new.toml"]


def test_it_runs_beside_a_users_own_modules_with_nowhere_to_cache(tmp_path):
    (tmp_path / "controllers").mkdir()
    for name in ("controllers/__init__.py", "scenarios.py"):
        (tmp_path / name).write_text("OWNER = 'user'")
    script = (
        "import os, sys, controllers; before = dict(os.environ)\n"
        "import qrbp_gym, scenarios\n"
        "assert not {'casadi', 'pygame', 'matplotlib'} & set(sys.modules)\n"
        "print(qrbp_gym.evaluate('feedforward', 'hover').outcomes[0], controllers.OWNER, scenarios.OWNER)\n"
        "assert dict(os.environ) == before"
    )
    # A folder cannot be made inside a file, even by root.
    environment = os.environ | {"QRBP_CACHE_DIR": str(Path(__file__) / "cache")}
    run = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert (run.stdout, run.stderr) == ("success user user\n", "")


@pytest.mark.parametrize(("command", "key"), [(["evaluate"], "scores"), (["stability", "--flights", 4], "missions")])
def test_a_mission_with_no_plan_costs_the_others_nothing(qrbp, command, key):
    SHORT.save("short.toml")
    SHORT.replace(name="blocked", obstacles=[{"x": 0, "altitude": 30, "radius": 1}]).save("blocked.toml")
    both = ("--scenario", "blocked.toml", "--scenario", "short.toml")
    code, out, err = qrbp(*command, *both, "--json")
    assert code == 1 and "no plan for 'blocked'" in err
    assert json.loads(out)[key][0]["scenario"] == SHORT.name and len(json.loads(out)["not_planned"]) == 1


def test_the_leaderboard_command_covers_the_seven_ids(qrbp):
    code, out, _ = qrbp("leaderboard", "--policy", "feedforward", "--episodes", 3, "--json")
    scores = json.loads(out)["scores"]
    assert code == 0 and len({each["environment"] for each in scores if each["environment"].endswith("-v2")}) == 7
    alone = qrbp_gym.evaluate("feedforward", "QRBP/Track-v2", references="test", conditions="gusty", episodes=3)
    assert {"environment": "QRBP/Track-v2"} | alone.summary() in scores


def test_an_id_brings_its_vehicle_and_starts_to_the_command(qrbp):
    out = qrbp(
        "evaluate", "--policy", "feedforward", "--scenario", "QRBP/Hover-v0", "--scenario", "QRBP/Hover-v2", "--json"
    )[1]
    old, new = json.loads(out)["scores"]
    assert (old["vehicle"], new["vehicle"]) == ("crc-20", "crc-20-v2")
    assert old["max_position_error"] < 0.01 < new["max_position_error"]
