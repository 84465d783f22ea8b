"""The plant against public measurements, through the script behind docs/validation.md."""

import runpy
from pathlib import Path

import numpy as np
import pytest

import qrbp_gym
from qrbp_gym.fitting.propeller.laws import LAWS


@pytest.fixture(scope="module")
def figures():
    script = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "validate.py"))
    return lambda check, data: script[check](data)[0]


def test_the_default_vehicles_rotor_is_the_fitted_21x13(measured_data):
    fit = qrbp_gym.fit_propeller((measured_data / "propellers").glob("*21x13*"), 0.5334)
    assert fit.propeller.model_dump(exclude_none=True) == pytest.approx(
        qrbp_gym.load_vehicle().propeller.model_dump(exclude_none=True), rel=0.02
    )


def test_each_of_gills_propellers_is_foretold_by_the_others(figures, measured_data):
    found = figures("edgewise", measured_data)
    assert found["median CT, % of static"] < 6 and found["median CN, % of itself"] < 25
    laws = [value for name, value in found.items() if name.startswith("law")]
    assert laws == pytest.approx(np.hstack(list(vars(LAWS).values())), rel=0.02)


def test_both_propellers_are_fitted_within_3_and_4_percent(figures, measured_data):
    found = figures("propellers", measured_data)
    for name in ("21x13", "20x10"):
        assert found[f"{name} CT error, %"] < 3
        assert found[f"{name} CP error, %"] < 4


def test_thrust_grows_with_incidence_as_measured(figures, measured_data):
    found = figures("incidence", measured_data)
    assert found["model rise at 10 deg, %"] == pytest.approx(found["measured rise at 10 deg, %"], abs=6)
    assert 1 < found["model rise at 20 deg, %"] / found["measured rise at 20 deg, %"] < 2.1


def test_descent_follows_leishmans_curve(figures):
    found = figures("descent", None)
    assert found["RMS error, %"] < 8
    assert found["model peak is at"] == pytest.approx(found["Leishman peak is at"], abs=0.2)


def test_the_section_is_within_0_15_past_stall(figures, measured_data):
    found = figures("section", measured_data)
    assert max(error for name, error in found.items() if "20-180" in name) < 0.15
    assert max(error for name, error in found.items() if " 0-8" in name) < 0.015


def test_the_strip_model_predicts_sinniges_wing(figures, measured_data):
    found = figures("wing", measured_data)
    assert abs(found["off: slope error, %"]) < 10
    for run in ("J = 1.0", "J = 0.9", "J = 0.8", "J = 0.7"):
        assert found[f"{run}: model rise, %"] == pytest.approx(found[f"{run}: measured rise, %"], abs=2)
