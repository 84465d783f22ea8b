import json
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

import qrbp_gym
from qrbp_gym.planning.plan import turned
from qrbp_gym.report.drawing import encoded
from qrbp_gym.report.plan_figure import plan_figure


@pytest.fixture
def qrbp_plan(qrbp):
    return lambda *arguments: qrbp("plan", *arguments)


def test_it_saves_a_plan_that_loads_and_a_picture(qrbp_plan):
    code, out, _ = qrbp_plan("hover-to-forward", "--json")
    result = json.loads(out)
    plan = qrbp_gym.Plan.load(result["output"])
    assert code == 0
    assert result["duration"] == plan.duration
    assert result["end"] == pytest.approx([28, 0, 18], abs=0.05)
    assert result["min_obstacle_distance"] >= 1.49
    with Image.open(result["plot"]) as picture:
        assert len(picture.getcolors(2**24)) > 100


def test_default_names_stay_in_the_folder_and_overwrite_nothing(qrbp_plan, tmp_path):
    qrbp_gym.load_mission("hover").replace(name="../$x^$ 名").save("mission.toml")
    (tmp_path / "x_名.png").write_text("mine")
    code, out, _ = qrbp_plan("mission.toml")
    assert code == 0
    assert (tmp_path / "x_名.png").read_text() == "mine"
    assert "x_名-2.npz" in out
    assert {path.name for path in tmp_path.iterdir()} == {"mission.toml", "x_名.png", "x_名-2.npz", "x_名-2.png"}


def test_a_saved_plan_is_plotted_and_left_alone(qrbp_plan, tmp_path):
    qrbp_gym.plan_mission("cruise").save("saved.npz")
    before = (tmp_path / "saved.npz").stat().st_ino
    assert qrbp_plan("saved.npz", "--plot", "plot.svg")[0] == 0
    assert "<svg" in (tmp_path / "plot.svg").read_text(encoding="utf-8")
    assert (tmp_path / "saved.npz").stat().st_ino == before


def test_a_mission_with_no_plan_exits_with_1_and_writes_nothing(qrbp_plan, tmp_path):
    blocked = qrbp_gym.load_mission("hover-to-forward").replace(obstacles=[{"x": 28, "altitude": 18, "radius": 2}])
    blocked.save("blocked.toml")
    code, out, error = qrbp_plan("blocked.toml", "--json")
    assert (code, out) == (1, "")
    assert "obstacle" in error
    assert [path.name for path in tmp_path.iterdir()] == ["blocked.toml"]


@pytest.mark.parametrize(
    ("option", "value"),
    [("--output", "plan.txt"), ("--plot", "plot.bmp"), ("--plot", "absent/plot.png"), ("--force-model", "magic")],
)
def test_mistakes_exit_with_2(qrbp_plan, tmp_path, option, value):
    code, _, error = qrbp_plan("hover", option, value)
    assert code == 2
    assert value in error
    assert not list(tmp_path.iterdir())


def test_the_side_view_is_the_same_at_any_heading_and_a_turn_adds_a_top_view():
    plan, vehicle = qrbp_gym.plan_mission("hover-to-forward"), qrbp_gym.load_vehicle()
    aside = replace(turned(plan, 2.0), mission=plan.mission.replace(heading=2.0))
    views = {axes.get_label(): axes for axes in plan_figure(aside, vehicle).axes}
    assert "top" not in views
    np.testing.assert_allclose(views["side"].lines[0].get_xydata(), plan.position[:, ::2], atol=1e-9)
    curved = replace(plan, position=plan.position + plan.time[:, None] ** 2 * [0, 1, 0])
    assert "top" in [axes.get_label() for axes in plan_figure(curved, vehicle).axes]


def test_far_obstacles_do_not_shrink_the_path():
    plan = qrbp_gym.plan_mission("hover-to-forward")
    field = [{"x": 45.0 * index, "altitude": 900.0, "radius": 800.0} for index in range(100)]
    crowded = replace(plan, mission=plan.mission.replace(obstacles=field, floor=5.0, ceiling=4000.0))
    figure = plan_figure(crowded, qrbp_gym.load_vehicle())
    encoded(figure)
    assert np.ptp(figure.axes[0].get_ylim()) < 40
