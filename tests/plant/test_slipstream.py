"""Blown wings at low speed, wings at an incidence, and the inflow in descent."""

import math
import runpy
from pathlib import Path
from types import SimpleNamespace

import casadi as ca
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import qrbp_gym
from qrbp_gym.fitting.naca import NacaSection
from qrbp_gym.fitting.sizing import new_vehicle
from qrbp_gym.plant.catalogue import build_model
from qrbp_gym.plant.parts.wing import finite_jet_factor, polar_of
from qrbp_gym.plant.symbolic import over_rows

script = SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "slipstream.py")))
VEHICLE = qrbp_gym.load_vehicle()
MODEL = build_model(VEHICLE, "high-fidelity")


@settings(max_examples=6)
@given(area=st.floats(0.15, 0.7), propeller=st.sampled_from(["5x3", "12x6"]), section=st.sampled_from([None, "0012"]))
@example(area=0.7, propeller="5x3", section=None)
def test_at_rest_no_wing_turns_the_slipstream_by_more_than_its_incidence(area, propeller, section):
    vehicle = new_vehicle(mass=1, propeller=propeller, arm_y=0.2, arm_z=0.2, span=0.6, area=area, section=section)[0]
    assert 0.3 < script.turning(vehicle) <= 1


def test_a_short_chord_is_a_lifting_line_and_flight_undoes_the_jets_limit():
    polar = MODEL.wings.polar
    small = 0.02 / polar.lift_slope
    assert finite_jet_factor(polar, small, 0, 100) == pytest.approx(1 / (1 + 0.02 / 2), abs=2e-4)
    assert finite_jet_factor(polar, 0.4, 100, 100) == 1 and finite_jet_factor(polar, 0.4, 100, 104) > 0.999


def test_a_real_biplanes_dash_is_predicted(measured_data):
    found = script.dash(measured_data)[0]
    assert found["NACA 0012: RMS error, N"] < 1.6 < found["the same in an endless jet: RMS error, N"]


@given(angle=st.floats(-math.pi, math.pi), incidence=st.floats(-0.5, 0.5))
def test_a_wing_at_an_incidence_meets_the_air_at_that_much_more(angle, incidence):
    turned = polar_of(VEHICLE.replace(wings=VEHICLE.wings.replace(incidence=incidence)), VEHICLE.airfoil)
    plain = MODEL.wings.polar.coefficients(math.sin(angle + incidence), math.cos(angle + incidence))
    assert turned.coefficients(math.sin(angle), math.cos(angle)) == pytest.approx(plain, abs=1e-9)


def test_each_descent_has_one_induced_velocity():
    axial, edgewise, induced = np.meshgrid(-np.arange(0, 31.0), [0, 2, 6], np.linspace(-8, 40, 200), indexing="ij")

    def rates(axial, edgewise, induced):
        return MODEL.rotor.loads(ca.DM([60, 250, 440]), axial, edgewise**2, induced).wake_rate

    found = over_rows(rates, axial.ravel(), edgewise.ravel(), induced.ravel()).reshape(*axial.shape, 3)
    assert np.all(np.abs(np.diff(np.sign(found), axis=2)).sum(axis=2) == 2)


def test_thin_airfoil_theory_gives_the_textbook_figures_of_a_naca_2412():
    section = NacaSection.named("NACA 2412")
    assert (math.degrees(section.zero_lift_angle), section.moment) == pytest.approx((-2.077, -0.053), abs=1e-3)
    assert NacaSection.named("0012").zero_lift_angle == 0 and NacaSection.named("polar.csv") is None


def test_a_new_vehicle_takes_its_section_or_says_what_it_assumed(qrbp):
    sizes = "--mass 2 --propeller 10x4.7 --arm-y 0.2 --arm-z 0.2 --wings 2 --span 0.9 --area 0.25"
    new = f"vehicle new {sizes}".split()
    angle = np.arange(-10, 21, 2)
    polar = np.c_[angle, 0.3 + 1.2 * np.sin(angle / 11), 0.01 + (angle / 70) ** 2]
    np.savetxt("polar.csv", polar, delimiter=",", header="alpha,CL,CD", comments="")
    assert "Assumed: a cambered wing" in qrbp(*new)[2]
    for section, lift in (("0012", 0), ("polar.csv", 0.3)):
        code, _, err = qrbp(*new, "--section", section, "--force", "-o", "mine.toml")
        assert code == 0 and "Assumed: a cambered" not in err
        assert qrbp_gym.load_vehicle("mine.toml").airfoil.lift_at_zero == pytest.approx(lift, abs=0.05)
    for section, cause in (("23012", "four-digit"), ("clark-y", "nor a file"), ("2012", "no place")):
        code, _, err = qrbp(*new, "--section", section)
        assert code == 2 and cause in err
