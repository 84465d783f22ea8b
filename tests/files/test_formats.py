import tomllib
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qrbp_gym
from qrbp_gym import Conditions, FlightLog, InputError, Mission, Plan, Vehicle
from qrbp_gym.files.atomic import atomic_file

FIXTURES = Path(__file__).parents[1] / "fixtures" / "format-1"
DOCUMENTS = {"mission.toml": Mission, "vehicle.toml": Vehicle, "conditions.toml": Conditions}


def test_files_of_format_1_open_whole():
    """These files are what users of the first release hold. Never remake them."""
    mission, vehicle, conditions = (kind.load(FIXTURES / name) for name, kind in DOCUMENTS.items())
    assert (mission.obstacles[0].radius, mission.goal.x, mission.limits.speed) == (0.5, 12, 14)
    assert (vehicle.mass, vehicle.airfoil.lift_slope) == (2, 4.6)
    assert (conditions.noise.position, conditions.gusts[0].speed) == (0.02, 3)
    plan = Plan.load(FIXTURES / "plan.npz")
    assert (plan.duration, plan.position[-1, 0]) == pytest.approx((0.2, 2.572))
    as_csv, as_npz = (FlightLog.load(FIXTURES / f"log.{suffix}") for suffix in ("csv", "npz"))
    assert (as_csv.policy, as_csv.outcome, as_csv.position.shape) == ("feedforward", "success", (21, 3))
    for name, value in vars(as_csv).items():
        np.testing.assert_array_equal(value, getattr(as_npz, name))
    env = gym.make("QRBP/Cruise-v0", scenario=FIXTURES / "plan.npz")
    action = qrbp_gym.make_policy("learned", env, weights=FIXTURES / "policy.npz")(env.reset(seed=0)[0])
    np.testing.assert_allclose(action, np.loadtxt(FIXTURES / "policy-action.txt"), atol=1e-4)


@pytest.mark.parametrize("name", DOCUMENTS)
@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("utf-16-be"),
        lambda text: text.replace("\n", "\r\n\r\n").encode(),
        lambda text: text.replace(".0\n", "\n").replace(".0,", ",").encode(),
    ],
)
def test_files_as_people_save_them(tmp_path, name, saved):
    (tmp_path / name).write_bytes(saved((FIXTURES / name).read_text()))
    assert DOCUMENTS[name].load(tmp_path / name) == DOCUMENTS[name].load(FIXTURES / name)


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("vehicle.toml", "mass =", "mas =", r"mas: unknown key \(did you mean mass\?\)"),
        ("vehicle.toml", "mass = 2.0", "mass = -2.0", "mass: should be greater"),
        ("vehicle.toml", "mass = 2.0", "mass = nan", "mass: should be"),
        ("vehicle.toml", "mass = 2.0", "mass = true", "mass: should be"),
        ("vehicle.toml", "max_speed = 700.0", "max_speed = 6700", "motor.max_speed.*not rpm"),
        ("vehicle.toml", "format_version = 1", "format_version = 4", "format_version 4 is newer"),
        ("mission.toml", "radius = 0.5", 'radius = "0.5"', r"obstacles\[0\].radius"),
        ("mission.toml", "[start]", "[start", "not valid TOML, or cut off"),
        (
            "mission.toml",
            "obstacles = [",
            "obstacles = [" + "{x=1, altitude=1, radius=1}," * 500,
            "obstacles: 501 is past",
        ),
        ("mission.toml", "[start]", "#" * 2**22 + "\n[start]", "larger than the limit"),
        ("conditions.toml", "action_delay = 0.01", "action_delay = 10", "action_delay"),
    ],
    ids=lambda value: value[:20],
)
def test_what_is_wrong_is_named_with_its_file(tmp_path, name, old, new, message):
    (tmp_path / name).write_text((FIXTURES / name).read_text().replace(old, new))
    with pytest.raises(InputError, match=f"{name}: .*{message}"):
        DOCUMENTS[name].load(tmp_path / name)


@given(
    st.text(st.characters(min_codepoint=32, exclude_characters="\x7f", codec="utf-8"), min_size=1, max_size=30),
    st.floats(0.01, 5000),
)
def test_any_name_and_number_survive_saving(tmp_path_factory, name, mass):
    vehicle, path = qrbp_gym.load_vehicle().replace(name=name, mass=mass), tmp_path_factory.getbasetemp() / "any.toml"
    vehicle.save(path)
    assert qrbp_gym.load_vehicle(path) == vehicle


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format_version": 9}, "newer"),
        ({"thrust": np.zeros(2)}, "thrust"),
        ({"time": np.array([{}])}, "not a plan"),
        ({"kind": "policy"}, "not a plan"),
    ],
)
def test_a_wrong_plan_file_is_named(tmp_path, changes, message):
    np.savez(tmp_path / "plan.npz", **dict(np.load(FIXTURES / "plan.npz")) | changes)
    with pytest.raises(InputError, match=f"plan.npz: .*{message}"):
        Plan.load(tmp_path / "plan.npz")


def test_an_interrupted_write_leaves_the_old_file_alone(tmp_path):
    (path := tmp_path / "kept").write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_file(path) as stream:
        stream.write(b"half")
        raise KeyboardInterrupt
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Conditions(wind_speed=-3), "Conditions: wind_speed: should be greater"),
        (lambda: Conditions(noise={"position": -1}), r"Conditions: noise\.position: should be"),
        (lambda: Mission(name="x"), "Mission: start: missing"),
        (lambda: Vehicle.model_validate({"name": "x"}), "Vehicle: mass: missing"),
        (lambda: type(qrbp_gym.load_vehicle().motor)(max_sped=1), "did you mean max_speed"),
    ],
)
def test_built_directly_they_raise_our_error_too(build, message):
    with pytest.raises(InputError, match=message):
        build()


def test_files_of_format_2_open_whole():
    """These hold every key that format 2 added. Never remake them."""
    folder = FIXTURES.with_name("format-2")
    for name, kind in (*DOCUMENTS.items(), ("constants-vehicle.toml", Vehicle)):
        written = tomllib.loads((folder / name).read_text())
        assert written.pop("format_version") == 2
        assert_holds(kind.load(folder / name).model_dump(mode="json"), written)
    plan = Plan.load(folder / "plan.npz")
    assert plan.mission == Mission.load(folder / "mission.toml") and plan.position[-1] == pytest.approx(
        [8, 4, 12], abs=0.01
    )
    env = gym.make("QRBP/Hover-v1", scenario=plan)
    action = qrbp_gym.make_policy("learned", env, weights=folder / "policy.npz")(env.reset(seed=0)[0])
    np.testing.assert_allclose(action, np.loadtxt(folder / "policy-action.txt"), atol=1e-4)


def test_files_of_format_3_open_whole():
    """These hold every key that format 3 added, and the first plan as CSV. Never remake them."""
    folder = FIXTURES.with_name("format-3")
    for name, kind in DOCUMENTS.items():
        written = tomllib.loads((folder / name).read_text())
        assert written.pop("format_version") == 3
        assert_holds(kind.load(folder / name).model_dump(mode="json"), written)
    for kind, stem in ((FlightLog, "log"), (Plan, "plan")):
        as_csv, as_npz = (kind.load(folder / f"{stem}.{suffix}") for suffix in ("csv", "npz"))
        for name in vars(as_npz).keys() - {"fingerprint"}:
            np.testing.assert_array_equal(getattr(as_csv, name), getattr(as_npz, name))
    assert as_npz.mission.wind.speed == 1.5 and 0.89 < FlightLog.load(folder / "log.npz").charge[-1] < 0.9
    env = gym.make("QRBP/Cruise-v2", scenario=folder / "plan.csv")
    policy, (seen, _) = qrbp_gym.make_policy("learned", env, weights=folder / "policy.npz"), env.reset(seed=0)
    for _ in range(10):  # which fills its memory
        seen = env.step(policy(seen))[0]
    np.testing.assert_allclose(policy(seen), np.loadtxt(folder / "policy-action.txt"), atol=1e-4)


def assert_holds(read, written):
    if isinstance(written, dict):
        for key, value in written.items():
            assert_holds(read[key], value)
    elif isinstance(written, list):
        for pair in zip(read, written, strict=True):
            assert_holds(*pair)
    else:
        assert read == written
