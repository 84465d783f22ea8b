"""Vehicles that are valid, but not real; and sections by name."""

import math
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qrbp_gym
from qrbp_gym import InputError
from qrbp_gym.fitting.naca import NacaSection
from qrbp_gym.fitting.plausibility import faults, full_throttle
from qrbp_gym.fitting.sizing import new_vehicle
from qrbp_gym.vehicle.identity import BUILT_IN

SIZES = {"mass": 1.2, "propeller": "8x4.5", "arm_y": 0.2, "arm_z": 0.15, "span": 0.8, "area": 0.24}


@pytest.fixture(scope="module")
def mine():
    return new_vehicle(**SIZES, capacity=2.2)[0]


@pytest.mark.parametrize("name", BUILT_IN)
def test_the_built_in_vehicles_have_no_fault(name):
    assert not faults(qrbp_gym.load_vehicle(name))


@settings(max_examples=6)
@given(mass=st.floats(0.2, 40), loading=st.floats(40, 200), wings=st.integers(0, 2))
def test_an_ordinary_aircraft_of_any_size_has_no_fault(mass, loading, wings):
    diameter = math.sqrt(mass * 9.81 / (math.pi * loading))
    sizes = {"span": 4 * diameter, "area": 3 * wings * diameter**2} if wings else {}
    propeller = f"{diameter / 0.0254:.1f}x{diameter / 0.05:.1f}"
    made, _ = new_vehicle(mass=mass, propeller=propeller, arm_y=diameter, arm_z=0.7 * diameter, wings=wings, **sizes)
    assert not faults(made)


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"mass": 1200}, "mass: .*grams"),
        ({"arm_y": 20}, "arm_y: .*centimetres"),
        ({"span": 800}, "span: .*millimetres"),
        ({"area": 24}, "area: .*dm²"),
        ({"propeller": "203x114"}, "millimetres"),
        ({"capacity": 2200}, "capacity: .*mAh"),
        ({"section": "23012"}, "no four-digit"),
        ({"section": "clark-y"}, "neither"),
    ],
)
def test_a_new_vehicles_slip_is_named(changed, message):
    with pytest.raises(InputError, match=message):
        new_vehicle(**SIZES | changed)


@pytest.mark.parametrize(
    ("table", "changed", "message"),
    [
        ("battery", {"full_voltage": 4.2, "empty_voltage": 3.3}, "battery.full_voltage: .*one cell"),
        ("battery", {"capacity": 2200}, "battery.capacity: .*mAh"),
        ("motor", {"resistance": 90}, "motor.resistance: .*milliohm"),
        ("motor", {"max_speed": 500}, "motor.max_speed: .*cannot hover"),
        ("motor", {"current_limit": 2}, "motor.current_limit: .*cannot hover"),
        ("frame", {"tail_length": 16}, "frame.tail_length: .*centimetres"),
    ],
)
def test_a_files_slip_is_named(mine, table, changed, message):
    (fault,) = faults(mine.replace(**{table: getattr(mine, table).replace(**changed)}))
    assert re.match(message, str(fault))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("blade_angle = ", "blade_angle = 13.4 #", "blade_angle: .*degrees"),
        ("diameter = ", "diameter = 8 #", "diameter: .*inches"),
        ("[battery]", "[[battery]]", "single brackets"),
    ],
)
def test_a_value_out_of_range_has_its_unit_guessed(mine, tmp_path, old, new, message):
    mine.save(path := tmp_path / "mine.toml")
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        qrbp_gym.load_vehicle(path)


@pytest.mark.parametrize("charge", [1, 0.2])
def test_the_thrust_on_a_small_pack_is_what_the_plant_gives_on_a_stand(mine, charge):
    small = mine.replace(battery=mine.battery.replace(full_voltage=12.6, empty_voltage=9.9))
    plant, command = qrbp_gym.Plant(small), np.full(4, small.motor.max_speed)
    state = plant.trim()[0]
    state[2], state[21] = 50, charge
    for _ in range(60):
        state[13:21] = plant.step(state, command, [0, 0, 0]).full()[13:21, 0]
    lifted = 1 + float(plant.dynamics(state, command, [0, 0, 0])[5]) / 9.81
    assert full_throttle(small, charge)[0] == pytest.approx(lifted, rel=0.04)
    assert lifted < 0.9 * full_throttle(mine)[0]


def test_a_naca_section_is_the_textbooks():
    """Thin-airfoil theory gives the 2412 a zero-lift angle of -2.08° and a moment of -0.053."""
    section = NacaSection.named("NACA 2412")
    assert (math.degrees(section.zero_lift_angle), section.moment) == pytest.approx((-2.08, -0.053), rel=0.01)
    airfoil = new_vehicle(**SIZES, section="0012")[0].airfoil
    assert airfoil.lift_at_zero == airfoil.moment_at_zero == 0
    assert airfoil.separation_angle == -airfoil.negative_separation_angle
