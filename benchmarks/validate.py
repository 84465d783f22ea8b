"""Check the rotor and wing models against public data: every figure and plot of docs/validation.md.

python benchmarks/validate.py DATA_FOLDER [--images docs/images]
"""

import argparse
import csv
import functools
import math
from dataclasses import replace
from pathlib import Path

import casadi as ca
import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import brentq

import qrbp_gym
from qrbp_gym.aliases import Array, Expr
from qrbp_gym.fitting import plots
from qrbp_gym.fitting.airfoil import fit_airfoil, section_coefficients
from qrbp_gym.fitting.blocks import rms
from qrbp_gym.fitting.propeller.fit import fit_propeller, fit_readings, load_scales
from qrbp_gym.fitting.propeller.laws import LAWS, Laws
from qrbp_gym.fitting.propeller.model import errors_of, rotor_loads
from qrbp_gym.fitting.propeller.readings import LOADS, Readings
from qrbp_gym.fitting.propeller.tables import read_readings
from qrbp_gym.plant.airframe import NOMINAL
from qrbp_gym.plant.catalogue import DEFAULT_PLANT, build_model
from qrbp_gym.plant.parts.rotor import Rotor
from qrbp_gym.plant.parts.wing import Panel, Polar
from qrbp_gym.plant.symbolic import over_rows
from qrbp_gym.vehicle.description import REYNOLDS_KEYS, Propeller

Check = tuple[dict[str, float], Figure]

SANDIA, INCIDENCE, WING = "NACA_0015_sandia.dat", "sinnige_prop_incidence_J0.9.csv", "sinnige_wing_conventional.txt"
GILL, OTHERS = "incidence/gill_polynomials.csv", {"matrice_17in": 0.4318, "apc_10x4.7": 0.254}
# Sinnige's model, in metres. The hub's place and the blades' chord are those in FLOWUnsteady's PROWIM example.
CHORD, SEMISPAN, RADIUS, HUB, SOLIDITY = 0.24, 0.75, 0.1185, (0.262, 0.3, 0.0), 4 * 0.156 / math.pi


def propellers(data: Path) -> Check:
    figures: dict[str, float] = {}
    figure = plots.new_figure(7.5)
    for name, diameter, part in zip(
        ("21x13", "20x10"), (0.5334, 0.508), figure.subfigures(2, squeeze=False).flat, strict=True
    ):
        fit = fit_propeller((data / "propellers").glob(f"apce_{name}_*"), diameter)
        rows = fit._fitted
        errors = 100 * errors_of(fit.propeller, rows) / load_scales(rows)
        figures[f"{name} rows"], figures[f"{name} rows left out"] = len(errors), len(fit._left_out.rpm)
        for what, error in zip(("CT", "CP"), errors.T, strict=False):
            figures[f"{name} {what} error, %"] = rms(error)
            figures[f"{name} {what} error of the worst run, %"] = max(rms(error[rows.file == run]) for run in rows.file)
        part.suptitle(f"APC Thin Electric {name}", fontweight="bold")
        plots.draw_propeller(part, fit)
    return figures, figure


def gill_readings(terms: dict[str, str], axial: Array, edgewise: Array) -> Readings:
    """One propeller's polynomials, at these speeds over the tip's."""
    k = {name: float(value) for name, value in terms.items() if name != "name"}
    lam, mu = np.broadcast_arrays(axial, edgewise)
    loads = (
        k["CT0"] + k["k1"] * lam + k["k2"] * mu**2 + k["k3"] * lam**2,
        (k["CQ0"] + k["k6"] * lam + k["k7"] * mu**2 + k["k8"] * lam**2) * math.pi,
        k["k4"] * mu + k["k5"] * lam * mu,
        (k["k9"] * mu + k["k10"] * lam * mu) / 2,
        (k["k11"] * mu + k["k12"] * lam * mu) / 2,
    )
    speed, incidence = math.pi * np.hypot(lam, mu), np.arctan2(mu, lam)
    return Readings.of(terms["name"], speed, incidence, np.nan, *(math.pi**3 / 8 * load for load in loads))


@functools.cache
def gill(data: Path) -> list[tuple[Propeller, Propeller, Readings]]:
    """Each propeller fitted in axial flow, and at incidence too; and its loads at rest and at 90°."""
    found = []
    with (data / GILL).open() as table:
        for terms in csv.DictReader(table):
            diameter = 0.0254 * float(terms["name"].split("-")[1].split("x")[0])
            axial = gill_readings(terms, np.linspace(0, 0.3, 31), 0)
            axial = axial.where(axial.loads[:, 0] > 0)
            oblique = gill_readings(terms, np.repeat([0, 0.05, 0.1], 4), np.tile([0.05, 0.1, 0.15, 0.2], 3))
            fits = (fit_readings(each, diameter) for each in (axial, Readings.joined([axial, oblique])))
            found.append((*fits, gill_readings(terms, 0, np.linspace(0, 0.2, 9))))
    return found


def edgewise_errors(propeller: Propeller, readings: Readings) -> dict[str, float]:
    """RMS at 90°, up to V/ΩR = 0.2: of the static value, and for the last three also of the load itself."""
    rows = readings.where((readings.incidence > 1.57) & (readings.advance_ratio <= 0.2 * math.pi + 1e-9))
    errors = [rms(column) for column in errors_of(propeller, rows).T]
    shares = {
        f"{name}, % of static": 100 * e / scale
        for name, e, scale in zip(LOADS, errors, load_scales(readings), strict=True)
    }
    return shares | {f"{LOADS[at]}, % of itself": 100 * errors[at] / rms(rows.loads[:, at]) for at in (2, 3, 4)}


def edgewise(data: Path) -> Check:
    """Each of Gill's propellers, foretold from its axial fit by laws fitted to the other twelve."""
    cases, errors, figure = gill(data), [], plots.new_figure(3.2, width=12)
    panels = figure.subplots(1, len(LOADS))
    for left_out, (axial, _, measured) in enumerate(cases):
        foretold = Laws.fitted([case[1] for at, case in enumerate(cases) if at != left_out]).applied(axial)
        errors.append(edgewise_errors(foretold, measured))
        shares = measured.loads / load_scales(measured)
        model = shares + errors_of(foretold, measured) / load_scales(measured)
        for axes, seen, computed in zip(panels, shares.T, model.T, strict=True):
            axes.plot(seen, computed, "o-", color=plots.MEASURED_COLOUR, markersize=2, linewidth=0.6)
    for axes, name in zip(panels, plots.LOAD_NAMES, strict=True):
        axes.axline(axes.dataLim.min[[0, 0]], slope=1, color=plots.MODEL_COLOUR, linewidth=1)
        plots.label(axes, "measured, of static", "foretold" * (axes is panels[0]), name)
    figures = {
        f"{what.__name__} {name}": what([each[name] for each in errors])
        for what in (np.median, max)
        for name in errors[0]
    }
    laws = Laws.fitted([case[1] for case in cases])
    return figures | {
        f"law {name} {at or ''}": part for name, law in vars(laws).items() for at, part in enumerate(np.ravel(law))
    }, figure


def others(data: Path) -> Check:
    """The two further rotors, fitted in axial flow and foretold at incidence; then fitted to all their rows."""
    figures, figure = {}, plots.new_figure(6.4, width=13)
    for (name, diameter), part in zip(OTHERS.items(), figure.subfigures(2), strict=True):
        readings, _ = read_readings([data / "incidence" / f"{name}.csv"], diameter)
        foretold = fit_readings(readings.where(readings.axial), diameter)
        for label, propeller in (("foretold", foretold), ("fitted", fit_readings(readings, diameter))):
            figures |= {
                f"{name} {label}: {what}": error for what, error in edgewise_errors(propeller, readings).items()
            }
        part.suptitle(f"{name}: measured, and foretold from axial flow", fontweight="bold")
        plots.draw_incidence(part, foretold, readings)
    return figures, figure


def sinnige_propeller(data: Path) -> Propeller:
    """The 21x13's blade section at this propeller's size, pitched to give the measured CT at zero incidence."""
    measured = np.interp(0, *np.loadtxt(data / INCIDENCE, delimiter=",", skiprows=1).T)
    sized: Propeller = qrbp_gym.load_vehicle().propeller.replace(
        diameter=2 * RADIUS, solidity=SOLIDITY, **dict.fromkeys(REYNOLDS_KEYS)
    )

    def excess(angle: float) -> float:
        return float(rotor_loads(sized.replace(blade_angle=angle), np.array([0.9]))[0, 0] - measured)

    return LAWS.applied(sized.replace(blade_angle=brentq(excess, 0.25, 0.6)))


def incidence(data: Path) -> Check:
    degrees, measured = np.loadtxt(data / INCIDENCE, delimiter=",", skiprows=1).T
    propeller = sinnige_propeller(data)
    model = np.array([rotor_loads(propeller, np.array([0.9]), each)[0, 0] for each in np.radians(degrees)])
    figures = {"blade angle, deg": math.degrees(propeller.blade_angle)}
    for angle in (10, degrees[-1]):
        for name, thrust in (("measured", measured), ("model", model)):
            figures[f"{name} rise at {angle:.0f} deg, %"] = 100 * (np.interp(angle, degrees, thrust) / thrust[0] - 1)
    figures["RMS error in CT, %"] = 100 * rms(model / measured - 1)
    figures["largest error in CT, %"] = 100 * np.abs(model / measured - 1).max()
    axes = (figure := plots.new_figure(3.6, width=6)).subplots()
    axes.plot(degrees, measured, "o", color=plots.MEASURED_COLOUR, markersize=4, label="measured")
    axes.plot(degrees, model, color=plots.MODEL_COLOUR, label="rotor model")
    plots.label(axes, "incidence of the shaft, °", "CT", "Sinnige's propeller at J = 0.9")
    axes.set_xticks(range(0, 21, 5))
    axes.legend(frameon=False)
    return figures, figure


def descent(_: Path) -> Check:
    vehicle = qrbp_gym.load_vehicle()
    rotor, speed = build_model(vehicle, DEFAULT_PLANT).rotor, 0.6 * vehicle.motor.max_speed
    points = []
    for axial in np.linspace(-20, 0, 201):
        induced = brentq(lambda each, axial=axial: float(rotor.loads(speed, axial, 0, each).wake_rate), 0, 50)
        in_hover = math.sqrt(rotor.loads(speed, axial, 0, induced).thrust / rotor.disc_factor)
        points.append((axial / in_hover, induced / in_hover))
    rate = np.linspace(-2, 0, 101)
    model = np.interp(rate, *np.array(points).T)
    # With κ = 1: the model's losses in hover are in its fitted blade.
    leishman = np.polyval([-0.655, -1.718, -1.372, -1.125, 1], rate)
    figures = {"RMS error, %": 100 * rms(model / leishman - 1)}
    figures["largest error, %"] = 100 * np.abs(model / leishman - 1).max()
    for name, curve in (("Leishman", leishman), ("model", model)):
        figures[f"{name} peak"], figures[f"{name} peak is at"] = curve.max(), rate[curve.argmax()]
    axes = (figure := plots.new_figure(3.6, width=6)).subplots()
    axes.plot(rate, leishman, "--", color=plots.MEASURED_COLOUR, label="Leishman's curve, κ = 1")
    axes.plot(rate, model, color=plots.MODEL_COLOUR, label="rotor model")
    plots.label(axes, "climb rate / $v_h$", "induced velocity / $v_h$", "Axial descent")
    axes.legend(frameon=False)
    return figures, figure


def section(data: Path) -> Check:
    figures, figure = {}, plots.new_figure(6.5)
    for reynolds in (1.6e5, 3.6e5, 7e5, 1e6):
        fit = fit_airfoil(data / SANDIA, reynolds=reynolds)
        table = fit._measured
        errors = section_coefficients(fit.airfoil, table.angle) - [table.lift, table.drag]
        degrees = np.degrees(np.abs(table.angle)).round()
        for name, low, high in (("0-8", 0, 8), ("9-19", 9, 19), ("20-180", 20, 180), ("165-175", 165, 175)):
            for what, error in zip(("CL", "CD"), errors, strict=True):
                figures[f"Re {reynolds:.0f} {what} error, {name} deg"] = rms(
                    error[(low <= degrees) & (degrees <= high)]
                )
        if reynolds == 3.6e5:
            plots.draw_airfoil(figure, fit)
    return figures, figure


def blown_wing(polar: Polar, propeller: Propeller, angle: Array, speed: Array, turns: Array) -> Array:
    """CL and CD of one panel and its rotor, as the balance saw them. With `turns` zero there is no rotor."""
    panel, rotor = Panel.of(SEMISPAN, CHORD, HUB, RADIUS, 1.0, finite_jet=True), Rotor.of(propeller, 1.0)

    def balance(angle: Expr, speed: Expr, rate: Expr) -> Expr:
        u, w = speed * ca.cos(angle), -speed * ca.sin(angle)
        force, induced = ca.SX.zeros(2), None
        if turns.any():
            loads, induced = rotor.settled(2 * math.pi * rate, u, w**2)
            force = ca.vertcat(loads.thrust, -loads.in_plane_damping * w)
        for factor, blowing in ((panel.blown_factor, induced), (panel.free_factor, None)):
            force += ca.vertcat(*panel.strip(polar, factor, u, w, blowing, 0, NOMINAL)[:2])
        return ca.vertcat(force[1] * u - force[0] * w, -force[0] * u - force[1] * w) / (speed**3 / 2 * CHORD * SEMISPAN)

    return over_rows(balance, angle, speed, turns).T


def wing(data: Path) -> Check:
    lines = [line for line in (data / WING).read_text("latin-1").splitlines() if line[:1].isdigit()]
    table = np.loadtxt(lines, delimiter=",", usecols=(0, 3, 4, 8, 10, 11))
    runs = [table[table[:, 0] == run, 1:].T for run in range(1, 6)]
    propeller, airfoil = sinnige_propeller(data), fit_airfoil(data / SANDIA, reynolds=7e5).airfoil
    polar = Polar.of(airfoil, 2 * SEMISPAN / CHORD, qrbp_gym.load_vehicle().wings.span_efficiency)
    # This wing lifts at zero angle, which a NACA 0015 does not: that one number is taken from the propeller-off run.
    polar = replace(polar, lift_at_zero=float(np.interp(0, runs[0][0], runs[0][3])))
    figures, figure = {}, plots.new_figure(4.2)
    panels = figure.subplots(1, 3)
    names, slopes = ("off", "J = 1.0", "J = 0.9", "J = 0.8", "J = 0.7"), []
    for index, (name, (degrees, speed, turns, *measured)) in enumerate(zip(names, runs, strict=True)):
        model = blown_wing(polar, propeller, np.radians(degrees), speed, turns)
        linear = np.abs(degrees) < 4.5
        slopes.append([np.polyfit(degrees[linear], lift[linear], 1)[0] for lift in (measured[0], model[0])])
        for source, slope, off in zip(("measured", "model"), slopes[-1], slopes[0], strict=True):
            figures[f"{name}: {source} slope, /deg"] = slope
            figures[f"{name}: {source} rise, %"] = 100 * (slope / off - 1)
        for axes, what, seen, computed in zip(panels, ("CL", "CD"), measured, model, strict=False):
            figures[f"{name}: {what} error"] = rms(computed - seen)
            if what == "CD" or index in (0, 4):
                axes.plot(degrees, seen, "o", color=f"C{index}", markersize=3)
                axes.plot(degrees, computed, color=f"C{index}", label=name.replace("off", "propeller off"))
            plots.label(axes, "angle of attack, °", what, f"{what}, with the propeller's forces")
    figures["off: slope error, %"] = 100 * (slopes[0][1] / slopes[0][0] - 1)
    rises = 100 * (np.array(slopes) / slopes[0] - 1)
    panels[2].plot(names, rises[:, 0], "o", color="0.2", label="measured")
    panels[2].plot(names, rises[:, 1], color="0.2", label="strip model")
    plots.label(panels[2], "propeller", "rise, %", "Lift slope, over propeller off")
    panels[2].tick_params(axis="x", labelsize=8)
    handles = [handle for axes in panels[1:] for handle in axes.get_legend_handles_labels()[0]]
    figure.legend(handles=handles, loc="outside lower center", ncols=7, frameon=False)
    return figures, figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path, help="the folder of measurements that docs/validation.md describes")
    parser.add_argument("--images", type=Path, metavar="FOLDER", help="save the plots here, as validation-*.png")
    arguments = parser.parse_args()
    for pattern in ("propellers/apce_21x13_*", "propellers/apce_20x10_*", SANDIA, INCIDENCE, WING, GILL):
        if not any(arguments.data.glob(pattern)):
            parser.error(f"{arguments.data} holds no {pattern}: see docs/validation.md")
    if arguments.images and not arguments.images.is_dir():
        parser.error(f"there is no folder {arguments.images}")
    for check in (propellers, edgewise, others, incidence, descent, section, wing):
        figures, figure = check(arguments.data)
        print(check.__name__, *(f"  {name:<48}{value:>10.4g}" for name, value in figures.items()), sep="\n")
        if arguments.images:
            plots.save_figure(figure, path := arguments.images / f"validation-{check.__name__}.png")
            print(f"  plot: {path}")


if __name__ == "__main__":
    main()
