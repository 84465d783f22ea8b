"""The fits, on made-up tables whose answers are known, and the commands around them."""

import json
import math
import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from scipy.optimize import brentq
from typer.testing import CliRunner

import qrbp_gym
from qrbp_gym.cli.commands.fit import app
from qrbp_gym.errors import InputError
from qrbp_gym.fitting.airfoil import section_coefficients
from qrbp_gym.fitting.propeller.model import rotor_loads
from qrbp_gym.vehicle.description import BLADE_KEYS, Airfoil, Propeller

PROPELLER = Propeller(
    diameter=0.5, solidity=0.08, blade_angle=0.3, design_lift=0.3, stall_angle=0.2, profile_drag=0.02, drag_rise=1.0
)
AIRFOIL = Airfoil(
    two_dimensional=True,
    lift_at_zero=0.3,
    lift_slope=5.8,
    separation_angle=0.33,
    negative_separation_angle=-0.2,
    stall_sharpness=0.3,
    profile_drag=0.015,
    max_drag=1.7,
    moment_at_zero=-0.06,
)


def write(path, header, *columns):
    np.savetxt(path, np.column_stack(np.broadcast_arrays(*columns)), "%.6f", header=header, comments="")
    return path


def propeller_tables(folder, propeller=PROPELLER, last=0.85):
    advance = np.linspace(0, last, 12)
    thrust, power = rotor_loads(propeller, advance).T[:2]
    return [
        write(folder / "static.txt", "RPM CT CP", [3000, 4000], thrust[0], power[0]),
        write(folder / "run_3500.txt", "J CT CP", advance[1:], thrust[1:], power[1:]),
        write(folder / "run_1000.txt", "J CT CP", advance[1:], thrust[1:] / 2, power[1:]),
    ]


def polar_table(folder, degrees):
    lift, drag = section_coefficients(AIRFOIL, np.radians(degrees))
    return write(folder / "polar.txt", "alpha CL CD CM", degrees, lift, drag, AIRFOIL.moment_at_zero)


def run(*arguments):
    return CliRunner().invoke(app, [str(each) for each in arguments], catch_exceptions=False).stdout


def pasted(folder, block):
    """The default vehicle's file with the block in place of its own."""
    text = (Path(qrbp_gym.__file__).parent / "vehicle" / "crc-20.toml").read_text("utf-8")
    for name in tomllib.loads(block):
        text = re.sub(rf"^\[{name}\].*?(?=^\[|\Z)", "", text, flags=re.MULTILINE | re.DOTALL)
    (folder / "mine.toml").write_text(text + block, "utf-8")
    return qrbp_gym.load_vehicle(folder / "mine.toml")


@pytest.mark.parametrize(("solidity", "blade_angle", "last"), [(0.08, 0.3, 0.85), (0.04, 0.13, 0.4), (0.2, 0.6, 1.7)])
def test_a_known_propeller_is_recovered(tmp_path, solidity, blade_angle, last):
    true = PROPELLER.replace(solidity=solidity, blade_angle=blade_angle)
    fit = qrbp_gym.fit_propeller(propeller_tables(tmp_path, true, last), 0.5)
    assert fit.propeller.model_dump(include=set(BLADE_KEYS)) == pytest.approx(
        true.model_dump(include=set(BLADE_KEYS)), rel=0.02, abs=0.005
    )  # at one speed, the Reynolds terms can stand in for some drag
    assert max(fit.ct_error, fit.cp_error) < 1e-3
    assert [note[:37] for note in fit.notes] == [
        "Left out 11 rows at or below 1,600 rp",
        "The terms in oblique flow are estimat",
    ]


def test_slow_rows_count_when_asked_for_and_the_error_is_the_stated_one(tmp_path):
    files = propeller_tables(tmp_path)
    fit = qrbp_gym.fit_propeller(files, 0.5, min_rpm=0)
    rows = np.vstack([np.loadtxt(file, skiprows=1) for file in files])
    rows[:2, 0] = 0
    errors = (
        rotor_loads(fit.propeller, rows[:, 0], 0, [3000, 4000, *[3500] * 11, *[1000] * 11])[:, :2] - rows[:, 1:]
    ) / rows[0, 1:]
    assert [fit.ct_error, fit.cp_error] == pytest.approx(np.sqrt(np.mean(errors**2, axis=0)))
    assert fit.summary()["rows_left_out"] == 0


def test_a_lone_renamed_table_is_fitted_and_its_gaps_are_named(tmp_path):
    table = propeller_tables(tmp_path, last=0.4)[1].rename(tmp_path / "mine.txt")
    notes = " ".join(qrbp_gym.fit_propeller(table, 0.5).notes)
    assert re.search(r"Kept every row of .*mine.txt.* No static table.* stop at J = 0.40", notes)


def test_the_propeller_command_gives_what_the_simulator_flies(tmp_path):
    block, plot = tmp_path / "block.toml", tmp_path / "fit.png"
    options = ("--diameter", 0.5, "--json", "--output", block, "--plot", plot)
    result = json.loads(run("propeller", *propeller_tables(tmp_path), *options))
    assert (result["J"][0], result["J"][-1], result["block"]) == (0, 0.85, block.read_text())
    assert Image.open(plot).size == (1000, 400)

    # Nose up and climbing, a vehicle's extra acceleration is its four rotors' thrust.
    vehicle = pasted(tmp_path, result["block"])
    plant = qrbp_gym.Plant(vehicle.replace(frame=vehicle.frame.replace(drag_area=(0.0, 0.0, 0.0))))
    state, parts, turns = plant.trim(altitude=5000.0)[0], plant.state_slices, 60.0
    state[parts["rotor_speeds"]] = command = 2 * math.pi * turns
    state[parts["attitude"]] = [math.sqrt(0.5), 0, -math.sqrt(0.5), 0]
    state[parts["velocity"]] = [0, 0, result["J"][10] * turns * 0.5]
    dynamics = plant.dynamics

    def rates(induced):
        state[parts["induced_velocities"]] = induced
        return dynamics(state, command, 0).full().ravel()

    settled = rates(brentq(lambda induced: rates(induced)[-1], 0, 30))
    thrust = vehicle.mass * (settled[parts["velocity"]][2] + 9.81) / 4
    # The wings' drag in the slipstream takes a little.
    assert thrust == pytest.approx(result["CT"][10] * vehicle.air_density * turns**2 * 0.5**4, rel=0.03)


def test_a_known_airfoil_is_recovered(tmp_path):
    fit = qrbp_gym.fit_airfoil(polar_table(tmp_path, np.union1d(np.arange(-180, 181, 10), np.arange(-25, 26))))
    # The pull towards an ordinary section shows only in the sharpness, to which the curves are least sensitive.
    assert fit.airfoil.stall_sharpness == pytest.approx(0.3, abs=0.03)
    assert fit.airfoil.replace(stall_sharpness=0.3).model_dump() == pytest.approx(AIRFOIL.model_dump(), rel=0.02)
    assert max(fit.cl_error, fit.cd_error) < 0.003
    assert not fit.notes


def test_the_papers_own_coefficients_are_recovered(tmp_path):
    angle = np.radians(np.arange(-45, 46))
    lift = (5.59 * angle + 0.07) * np.exp(-12.35 * angle**2) + 0.69 * np.sin(2 * angle) + 0.37
    table = write(tmp_path / "polar.txt", "alpha CL CD", np.degrees(angle), lift, 1.07 - 1.05 * np.cos(2 * angle))
    fit = qrbp_gym.fit_airfoil(table)
    assert fit.paper_fit.lift == pytest.approx((0.37, 0.69, 12.35, 0.07, 5.59), rel=1e-3)
    assert fit.paper_fit.drag == pytest.approx((1.07, -1.05), abs=1e-3)
    assert max(fit.paper_cl_error, fit.paper_cd_error) < 0.005


def test_the_airfoil_command_extends_a_short_polar_sensibly_and_says_so(tmp_path):
    block, plot = tmp_path / "block.toml", tmp_path / "fit.svg"
    text = run("airfoil", polar_table(tmp_path, np.arange(-4, 13)), "-o", block, "--plot", plot)
    assert block.read_text() in text
    assert "estimates: separation_angle, negative_separation_angle, max_drag" in text
    assert "<svg" in plot.read_text("utf-8")
    vehicle = pasted(tmp_path, block.read_text())
    assert vehicle.airfoil.lift_slope == pytest.approx(AIRFOIL.lift_slope, rel=0.02)
    assert vehicle.airfoil.max_drag == pytest.approx(1.9, abs=0.1)
    assert vehicle.paper_fit.drag[0] == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("propeller static.txt --diameter 0.5", "static.txt: J has 0 values.*advancing table"),
        ("propeller run_3500.txt --diameter 0.5 --min-rpm 9000", "above the least rpm of 9,000"),
        ("propeller run_3500.txt --diameter 21", "diameter should be .* metres"),
        ("propeller run_3500.txt --diameter nan", "diameter should be"),
        ("propeller run_3500.txt static.txt --diameter 9", "static.txt: .*metres, not inches"),
        ("propeller absent.txt --diameter 0.5", "absent.txt: No such file"),
        ("propeller polar.txt --diameter 0.5", "polar.txt: found no header"),
        ("airfoil polar.txt --reynolds -1", "reynolds should be"),
        ("airfoil upside_down.txt", "CL does not rise"),
        ("airfoil polar.txt --output polar.txt", "already reads"),
        ("airfoil polar.txt --output vehicle.toml", "replace a whole vehicle"),
        ("airfoil polar.txt --plot fit.doc", "should end in .png"),
        ("airfoil polar.txt --plot nowhere/fit.png", "no folder"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_written(tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    propeller_tables(tmp_path)
    polar_table(tmp_path, np.arange(-4, 13))
    write(tmp_path / "upside_down.txt", "alpha CL CD", np.arange(9), -np.arange(9) / 10, 0.01)
    qrbp_gym.load_vehicle().save("vehicle.toml")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(InputError, match=message):
        run(*arguments.split())
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize("unit", [1, math.pi / 180])
def test_a_polar_without_a_header_says_what_was_assumed(tmp_path, unit):
    degrees = np.arange(-10, 21)
    bare = write(
        tmp_path / "bare.dat", "NACA 0000\n50000", degrees * unit, *section_coefficients(AIRFOIL, np.radians(degrees))
    )
    fit = qrbp_gym.fit_airfoil(bare)
    assert fit.airfoil.lift_slope == pytest.approx(AIRFOIL.lift_slope, rel=0.02)
    assert f"the angle in {'degrees' if unit == 1 else 'radians'}, CL, CD." in fit.notes[0]


def test_a_whole_wings_polar_is_not_corrected_twice(tmp_path):
    degrees = np.arange(-5, 12.0)
    lift = 0.3 + 4.5 * np.sin(np.radians(degrees))
    header = "Plane name : mine\n\nalpha Beta CL CDi CD Cl Cm"
    fit = qrbp_gym.fit_airfoil(
        write(
            tmp_path / "wing.txt", header, degrees, 0, lift, 0.05 * lift**2, 0.02 + 0.05 * lift**2, 0, 0.1 * lift - 0.05
        )
    )
    found = fit.airfoil
    assert not found.two_dimensional and fit.cd_error < 0.002
    assert [found.lift_slope, found.profile_drag, found.moment_at_zero] == pytest.approx([4.5, 0.02, -0.05], rel=0.04)
