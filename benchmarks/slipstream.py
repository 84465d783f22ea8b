"""Check the blown wings at low speed: the turning of the slipstream at rest, and one real biplane's dash.

python benchmarks/slipstream.py DATA_FOLDER [--images docs/images]
"""

import argparse
import math
from pathlib import Path

import casadi as ca
import numpy as np
from matplotlib.figure import Figure
from scipy.signal import butter, filtfilt
from scipy.spatial.transform import Rotation

import qrbp_gym
from qrbp_gym.fitting import plots
from qrbp_gym.fitting.blocks import rms
from qrbp_gym.fitting.sizing import new_vehicle
from qrbp_gym.plant.airframe import GRAVITY
from qrbp_gym.plant.catalogue import DEFAULT_PLANT, build_model
from qrbp_gym.plant.symbolic import over_rows

DASH = "biplane_flight/dash.csv"
BIPLANE = dict(mass=1.9506, propeller="7x4", arm_y=0.1107, arm_z=0.0975, wings=2, span=0.5, area=0.12)  # noqa: C408
DEEP_CHORD = dict(mass=3.0, propeller="10x4.5", arm_y=0.2, arm_z=0.2, wings=2, span=0.9, area=0.6)  # noqa: C408
DASHING, HOVERING = (0.4, 3.0), (6.0, 10.0)


def endless_jet(vehicle: qrbp_gym.Vehicle) -> qrbp_gym.Vehicle:
    return vehicle.replace(wings=vehicle.wings.replace(finite_jet=False))


def turning(vehicle: qrbp_gym.Vehicle) -> float:
    """At rest: the angle by which the slipstream leaves the wings turned, for each unit of their incidence."""

    def turned(incidence: float) -> float:
        model = build_model(vehicle.replace(wings=vehicle.wings.replace(incidence=incidence)), DEFAULT_PLANT)
        force = ca.evalf(model.steady(ca.DM.zeros(3), model.body.weight).aerodynamic_force).full().ravel()
        return math.atan2(force[2], model.body.weight + force[0])

    return (turned(0.02) - turned(-0.02)) / 0.04


def dash(data: Path) -> tuple[dict[str, float], Figure]:
    """The force across the wings, at the measured thrust, smoothed to 2 Hz."""
    log = np.genfromtxt(data / DASH, delimiter=",", names=True)
    time, velocity = log["time"], np.column_stack([log[f"velocity_{axis}"] for axis in "xyz"])
    to_body = Rotation.from_quat(np.column_stack([log[f"attitude_{part}"] for part in "xyzw"])).inv()
    low_pass = butter(2, 2, fs=1 / np.median(np.diff(time)))
    dashing, hovering = ((time >= start) & (time <= end) for start, end in (DASHING, HOVERING))
    force = BIPLANE["mass"] * to_body.apply(np.gradient(velocity, time, axis=0) + np.array([0, 0, GRAVITY]))
    thrust = np.maximum(filtfilt(*low_pass, force[:, 0]), 1)

    def predicted(vehicle: qrbp_gym.Vehicle) -> np.ndarray:
        steady = build_model(vehicle, DEFAULT_PLANT).steady
        across = over_rows(lambda *row: steady(*row).aerodynamic_force[2], to_body.apply(velocity), thrust)
        return filtfilt(*low_pass, across[:, 0])

    # In the hover, the logged attitude's own error looks like a force.
    measured = filtfilt(*low_pass, force[:, 2] - force[hovering, 2].mean())
    symmetric = new_vehicle(**BIPLANE, section="0012")[0]
    curves = {
        "NACA 0012": predicted(symmetric),
        "the same in an endless jet": predicted(endless_jet(symmetric)),
        "the assumed camber": predicted(new_vehicle(**BIPLANE)[0]),
    }
    figures = {"measured: mean, N": measured[dashing].mean()}
    axes = (figure := plots.new_figure(3.8, width=7)).subplots()
    axes.axvspan(*DASHING, color="0.93")
    axes.plot(time, measured, color="0.15", linewidth=2.2, label="measured")
    for (name, curve), style in zip(curves.items(), ("-", "--", ":"), strict=True):
        figures |= {
            f"{name}: mean, N": curve[dashing].mean(),
            f"{name}: RMS error, N": rms((curve - measured)[dashing]),
        }
        axes.plot(time, curve, style, label=name)
    plots.label(axes, "time, s", "force across the wings, N", "A quadrotor biplane's dash, from its seven numbers")
    axes.legend(frameon=False)
    return figures, figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path, help="the folder of measurements that docs/validation.md describes")
    parser.add_argument("--images", type=Path, metavar="FOLDER", help="save the plot here")
    arguments = parser.parse_args()
    if not (arguments.data / DASH).is_file():
        parser.error(f"{arguments.data} holds no {DASH}: see docs/validation.md")
    vehicles = {
        "the default vehicle": qrbp_gym.load_vehicle(),
        "the biplane": new_vehicle(**BIPLANE, section="0012")[0],
        "a deep chord": new_vehicle(**DEEP_CHORD, section="0012")[0],
    }
    for name, vehicle in vehicles.items():
        print(f"turning, {name}: {turning(vehicle):.2f}; in an endless jet {turning(endless_jet(vehicle)):.2f}")
    figures, figure = dash(arguments.data)
    print(*(f"{name:<48}{value:>8.2f}" for name, value in figures.items()), sep="\n")
    if arguments.images:
        plots.save_figure(figure, arguments.images / "validation-dash.png")


if __name__ == "__main__":
    main()
