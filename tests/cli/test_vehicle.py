import json
import re
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import qrbp_gym

SEVEN = "--mass 1.6 --propeller 10x6 --arm-y 0.23 --arm-z 0.16 --wings 2 --span 0.9 --area 0.25".split()  # noqa: SIM905


def test_a_new_vehicle_says_where_each_value_came_from_and_is_not_overwritten(qrbp):
    assert qrbp("vehicle", "new", *SEVEN, "--output", "mine.toml")[0] == 0
    settings = [line for line in Path("mine.toml").read_text().splitlines() if re.match(r"(?!name|format)\w+ =", line)]
    assert len(settings) > 40 and all(re.search("# (Given|Estimate|The estimates)", line) for line in settings)
    assert sum("# Given" in line for line in settings) == 7
    Path("mine.toml").write_text(Path("mine.toml").read_text() + "# mine\n")
    code, _, err = qrbp("vehicle", "new", *SEVEN, "--output", "mine.toml")
    assert code == 2 and "--force" in err


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ("--propeller 10", "as in 10x4.7"),
        ("--propeller 20x8", "discs overlap"),
        ("--wings 0", "no meaning"),
        ("--area 25", "area: 25 m² is too much"),
        ("--mass nan", "mass should be"),
    ],
)
def test_seven_numbers_that_cannot_be_are_named(qrbp, changed, message):
    code, _, err = qrbp("vehicle", "new", *SEVEN, *changed.split())
    assert code == 2 and message in err


def test_the_check_agrees_with_the_plant_and_the_vehicle_flies(qrbp):
    qrbp("vehicle", "new", *SEVEN, "--output", "mine.toml")
    found = json.loads(
        qrbp("vehicle", "check", "mine.toml", "--scenario", "hover-to-forward", "--plot", "c.png", "--json")[1]
    )
    plant, corridor = qrbp_gym.Plant(qrbp_gym.load_vehicle("mine.toml")), found["corridor"]
    state, _ = plant.trim(found["best_range_speed"])
    pitch = corridor["pitch"][corridor["speed"].index(found["best_range_speed"])]
    assert pitch == pytest.approx(-2 * np.arctan2(state[8], state[6]), abs=0.005)
    hover = qrbp_gym.evaluate("feedforward", "hover", vehicle="mine.toml")
    assert [found["hover_power"], found["hover_electrical_power"]] == pytest.approx(
        [hover.energy[0] / 5, hover.electrical_energy[0] / 5], rel=0.02
    )
    assert found["stall_speed"] < found["best_range_speed"] < found["top_speed"]
    with pytest.raises(qrbp_gym.PlanningError):
        plant.trim(1.03 * found["top_speed"])
    assert found["missions"][0]["flyable"] and Image.open("c.png").width > 1000


def test_the_check_names_the_limit_of_a_vehicle_that_cannot_hover(qrbp):
    qrbp("vehicle", "new", *SEVEN, "--thrust-to-weight", 0.9, "--capacity", 4, "--output", "weak.toml")
    code, out, _ = qrbp("vehicle", "check", "weak.toml", "--scenario", "hover")
    assert code == 0 and "too heavy to hover" in out and "No trim holds level flight from 0.0" in out
    full, near_empty = map(
        float, re.findall(r"(?:thrust to weight|the same with 20% of the battery left)\D+([\d.]+)", out)[:2]
    )
    assert near_empty < full < 1
