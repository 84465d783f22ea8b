import csv
import shutil

import gymnasium as gym
import numpy as np
import pytest

from qrbp_gym import InputError, Plan, plan_mission
from qrbp_gym.planning.plan import digest


@pytest.fixture(scope="module")
def plan():
    return plan_mission("hover-to-forward")


def test_a_plan_is_a_plain_table_that_reads_back_whole(plan, tmp_path):
    plan.save(path := tmp_path / "plan.csv")
    rows = list(csv.DictReader(path.read_text().splitlines()))
    assert [float(row["position_z"]) for row in rows] == plan.position[:, 2].tolist()
    np.testing.assert_array_equal(np.genfromtxt(path, delimiter=",", names=True)["pitch"], plan.euler_angles[:, 1])
    assert digest(Plan.load(path)) == digest(plan)
    assert gym.make("QRBP/Hover-v2", scenario=str(path)).unwrapped.plan.mission == plan.mission
    path.write_text(path.read_text().replace(",", ";").replace(".", ","), encoding="utf-16")
    assert digest(Plan.load(path)) == digest(plan)


def test_an_archive_that_was_stored_as_csv_still_opens(plan, tmp_path):
    plan.save(tmp_path / "plan.npz")
    assert digest(Plan.load(shutil.copy(tmp_path / "plan.npz", tmp_path / "plan.csv"))) == digest(plan)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda lines: lines[:-5], "cut off"),
        (lambda lines: [*lines[:-1], lines[-1][:40]], "values under"),
        (lambda lines: [lines[0], lines[1][:-40], *lines[2:]], "mission"),
        (lambda lines: [*lines[:7], "x" + lines[7], *lines[8:]], "line 8: time"),
        (lambda lines: [*lines[:7], "#DIV/0!" + lines[7][4:], *lines[8:]], "line 8: time"),
    ],
)
def test_a_damaged_table_is_named(plan, tmp_path, damage, cause):
    plan.save(path := tmp_path / "plan.csv")
    path.write_text("\n".join(damage(path.read_text().splitlines())))
    with pytest.raises(InputError, match=cause):
        Plan.load(path)
