"""Fly ArduPlane's SITL round the circuit, and fit vehicles to its logs. These are the figures of docs/autopilot.md.

python benchmarks/autopilot.py BINARY [flights] [untuned] [fleet] [fit] [--seeds N]
"""

import argparse
import math
import tempfile
from pathlib import Path

import casadi as ca
import numpy as np
from fleet import random_vehicle

import qrbp_gym
from qrbp_gym.disturbances.conditions import CONDITIONS
from qrbp_gym.fitting.flight.parameters import unknowns_of, vehicle_with
from qrbp_gym.fitting.sizing import new_vehicle
from qrbp_gym.plant.catalogue import DEFAULT_PLANT, build_model
from qrbp_gym.sitl.bridge.aircraft import Aircraft
from qrbp_gym.sitl.scripted import flight as scripted
from qrbp_gym.sitl.scripted import process
from qrbp_gym.sitl.tuning.parameter_file import parse_tune
from qrbp_gym.sitl.tuning.parameters import parameter_file
from qrbp_gym.sitl.tuning.performance import performance_of

MONOPLANE = {"mass": 1.6, "propeller": "10x4.7", "arm_y": 0.23, "arm_z": 0.16, "wings": 1, "span": 1.2, "area": 0.25}
VEHICLES = [*map(qrbp_gym.load_vehicle, ("crc-20-v2", "mini-2-v2")), new_vehicle(name="monoplane", **MONOPLANE)[0]]
# How the parameters begin that shape the transitions.
TRANSITIONS = ("Q_TAILSIT_ANG", "Q_TAILSIT_RAT", "Q_TAILSIT_THR", "THR_M", "TECS_")
# Each group is scaled as one, so that the errors within it add up.
MISTAKEN = (
    ("propeller.solidity",),
    ("airfoil.lift_slope", "airfoil.lift_at_zero"),
    ("airfoil.profile_drag", "airfoil.max_drag", *(f"frame.drag_area.{axis}" for axis in range(3))),
)
FACTORS = ((1.2, 1.2, 1.2), (0.8, 0.8, 0.8), (1.2, 0.8, 1.2), (0.8, 1.2, 0.8))


def fly(binary, vehicle, conditions, seed, left_out=(), bin_log=None):
    tune = parse_tune(parameter_file(vehicle), vehicle.name)
    tune = {name: value for name, value in tune.items() if not name.startswith(left_out)}
    return scripted.fly(binary, Aircraft(vehicle, CONDITIONS.find(conditions), seed), tune, bin_log=bin_log).summary


def report(label, summaries):
    """The worst of each figure."""

    def worst(name, part=None):
        return max(each[name][part] if part else each[name] for each in summaries if each[name] is not None)

    line = f"{label}: {sum(each['outcome'] == 'success' for each in summaries)} of {len(summaries)}"
    if any(each["landing_error"] is not None and each["transition_back"] for each in summaries):
        line += f"; hover {worst('hover_error'):.2f} m, {math.degrees(worst('heading_error')):.1f}°"
        for way in ("transition_out", "transition_back"):
            line += f"; {way} +{worst(way, 'height_gained'):.1f} -{worst(way, 'height_lost'):.1f} m"
        line += f"; landing {worst('landing_error'):.2f} m, at rest {worst('resting_error'):.2f} m"
    print(line, *(fault for each in summaries for fault in each["faults"]), sep="; ", flush=True)


def flights(binary, seeds):
    every = []
    for vehicle in VEHICLES:
        for conditions, count in (("calm", 1), ("gusty", seeds)):
            every += [fly(binary, vehicle, conditions, seed) for seed in range(count)]
            report(f"{vehicle.name}, {conditions}", every[-count:])
    costs = np.array([[*each["processor_time_a_frame"].values()] for each in every])
    print("Median µs a frame: {:.1f} ours, {:.1f} the autopilot's".format(*1e6 * np.median(costs, axis=0)))
    print(f"Ours is the less in {np.sum(costs[:, 0] < costs[:, 1])} of {len(every)} flights")
    print(f"Median multiple of real time: {np.median([each['real_time_multiple'] for each in every]):.1f}")


def untuned(binary, _):
    for vehicle in VEHICLES:
        report(f"{vehicle.name}, calm, untuned", [fly(binary, vehicle, "calm", 0, TRANSITIONS)])


def fleet(binary, seeds):
    for seed in range(100, 100 + 2 * seeds):
        vehicle = random_vehicle(seed)
        report(f"{vehicle.name}, gusty", [fly(binary, vehicle, "gusty", seed)])


def coefficients(vehicle, truth):
    """The thrust at rest for the truth's hover throttle, the lift slope, and the drag in the truth's cruise."""
    model, performance = build_model(vehicle, DEFAULT_PLANT), performance_of(truth)
    speed = performance.hover.rotor_speed * vehicle.motor.max_speed / truth.motor.max_speed
    cruise = performance.wingborne.cruise
    ahead = np.array([math.cos(cruise.pitch), 0, -math.sin(cruise.pitch)])
    drag = -ca.dot(model.steady(ca.SX(cruise.airspeed * ahead), ca.SX(0)).aerodynamic_force, ahead)
    thrust = model.rotor.settled(ca.SX(speed), 0, 0)[0].thrust
    return np.array([float(ca.evalf(thrust)), vehicle.airfoil.lift_slope, float(ca.evalf(drag))])


def fit(binary, _):
    for truth in VEHICLES:
        true = unknowns_of(truth, commands_only=True)
        with tempfile.TemporaryDirectory() as folder:
            fly(binary, truth, "calm", 0, bin_log=(log := Path(folder) / "flight.bin"))
            for factors in FACTORS:
                scaled = zip(MISTAKEN, factors, strict=True)
                start = vehicle_with(truth, {key: true[key].start * factor for keys, factor in scaled for key in keys})
                before, after = (
                    np.round(100 * (coefficients(each, truth) / coefficients(truth, truth) - 1), 1)
                    for each in (start, qrbp_gym.fit_flight(log, start).vehicle)
                )
                print(f"{truth.name}: errors of thrust, lift slope and drag, %: {before} to {after}", flush=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (flights, untuned, fleet, fit)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("binary")
    parser.add_argument("parts", nargs="*", help="default: all")
    parser.add_argument("--seeds", type=int, default=10)
    options = parser.parse_args()
    for name in options.parts or parts:
        parts[name](process.find_binary(options.binary), options.seeds)
