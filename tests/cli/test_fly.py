import dataclasses
import json
import math

import numpy as np
import pytest
from PIL import Image, ImageSequence

import qrbp_gym
from qrbp_gym.rendering.draw import palette
from qrbp_gym.rendering.output.gif import save_gif
from qrbp_gym.rendering.output.replay import Replay


@pytest.fixture
def fly(qrbp):
    return lambda arguments: qrbp("fly", *arguments.split())


@pytest.fixture(scope="module")
def log():
    return qrbp_gym.evaluate("feedforward").logs[0]


def read(path):
    """A GIF's frames, and how many seconds each shows."""
    with Image.open(path) as gif:
        pairs = [
            (np.array(each.convert("RGB"), dtype=int), each.info["duration"]) for each in ImageSequence.Iterator(gif)
        ]
        assert gif.info["loop"] == 0
    return [frame for frame, _ in pairs], [duration / 1000 for _, duration in pairs]


def test_a_gif_holds_the_frames_at_the_right_pace(log, tmp_path):
    replay = Replay([log], qrbp_gym.load_mission(log.scenario), qrbp_gym.load_vehicle("crc-20"), "", speed=10)
    save_gif(tmp_path / "flight.gif", replay)
    frames, seconds = read(tmp_path / "flight.gif")
    assert sum(seconds[:-1]) == pytest.approx(log.time[-1] / 10, abs=0.04)
    for index, time in ((0, 0), (3, 1.2), (-1, log.time[-1])):
        error = np.abs(frames[index] - replay.frame(time))
        assert error.mean() < 0.5 and error.max() < 80


def test_policies_and_a_controller_fly_together(fly, tmp_path):
    (tmp_path / "idle_pilot.py").write_text("def make(env):\n    print('hello')\n    return lambda seen: [-1] * 4\n")
    code, out, _ = fly(
        "QRBP/HoverToForward-v2 --policy feedback --policy feedforward --controller idle_pilot:make "
        "--conditions gusty --seed 3 --speed 20 --gif out.gif --json"
    )
    flights = json.loads(out)["flights"]
    assert code == 0 and [each["policy"] for each in flights] == ["idle_pilot:make", "feedback", "feedforward"]
    score = qrbp_gym.evaluate("feedforward", "QRBP/HoverToForward-v2", conditions="gusty", seed=3)
    assert flights[2]["max_position_error"] == pytest.approx(score.max_position_error[0])
    last = read("out.gif")[0][-1]
    present = [bool((np.abs(last - colour).max(axis=2) < 12).sum() > 30) for colour in palette.FLIGHTS[:4]]
    assert present == [True, True, True, False]


def test_a_mission_file_plays_in_a_window(fly, tmp_path, monkeypatch):
    monkeypatch.setattr("qrbp_gym.rendering.output.replay.LAST_FRAME_SECONDS", 0.1)
    qrbp_gym.load_mission("hover").replace(name="[mine]", duration=0.2).save("mine.toml")
    code, out, _ = fly("mine.toml")
    assert code == 0 and out.startswith("feedforward: success")
    assert [path.name for path in tmp_path.iterdir()] == ["mine.toml"]


def test_a_log_replays_with_its_obstacles_whatever_its_heading(fly, log):
    log.save("straight.csv")
    qrbp_gym.evaluate("feedforward", heading=math.pi / 2).logs[0].save("turned.npz")
    assert fly("--log straight.csv --speed 50 --gif a.gif")[0] == 0
    assert fly("--log turned.npz --speed 50 --gif b.gif")[0] == 0
    first, second = (read(name)[0][-1] for name in ("a.gif", "b.gif"))
    assert np.mean(np.abs(first - second).max(axis=2) > 40) < 0.002
    assert (np.abs(second - palette.OBSTACLE).max(axis=2) < 15).sum() > 200


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("hovr", "'hover'"),
        ("--policy feedforwrd", "Did you mean 'feedforward'"),
        ("--plant papr", "Did you mean 'paper'"),
        ("--speed nan", "--speed"),
        ("--speed 0", "--speed"),
        ("--gif nowhere/a.gif", "no folder"),
        ("--gif a.mp4", "end in .gif"),
        ("--controller nothing_here:make", "nothing_here"),
        ("--log absent.npz", "absent.npz"),
        ("--log good.npz --conditions calm", "--conditions cannot go with --log"),
        ("hover --log good.npz", "not of 'hover'"),
        ("--log foreign.npz", "give its mission's file"),
        ("--log backward.npz", "backward.npz: time"),
        ("--log good.npz " * 13, "at most 12"),
    ],
)
def test_a_mistake_exits_2_with_its_cause(fly, log, arguments, message):
    log.save("good.npz")
    dataclasses.replace(log, scenario="unheard-of").save("foreign.npz")
    dataclasses.replace(log, time=log.time[::-1]).save("backward.npz")
    code, out, err = fly(arguments)
    assert (code, out) == (2, "")
    assert message in err
