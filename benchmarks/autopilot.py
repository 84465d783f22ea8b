"""Fly an autopilot's SITL, and fit vehicles to its logs. These are the figures of docs/autopilot*.md.

python benchmarks/autopilot.py BINARY [flights] [fleet] [fit] [offboard] [failsafe] [--autopilot px4] [--seeds N]

Errors are in metres and degrees: the median, and in brackets the worst.
"""

import argparse
import functools
import itertools
import json
import math
import sys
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
from qrbp_gym.sitl import autopilots
from qrbp_gym.sitl.bridge.aircraft import Aircraft
from qrbp_gym.sitl.px4.policy_flight import Entrant, fly_policy
from qrbp_gym.sitl.px4.sensors import RATE
from qrbp_gym.sitl.scripted import flight, process, route
from qrbp_gym.sitl.scripted.session import Setup
from qrbp_gym.sitl.tuning.performance import performance_of

MONOPLANE = {"mass": 1.6, "propeller": "10x4.7", "arm_y": 0.23, "arm_z": 0.16, "wings": 1, "span": 1.2, "area": 0.25}
VEHICLES = [*map(qrbp_gym.load_vehicle, ("crc-20-v2", "mini-2-v2")), new_vehicle(name="monoplane", **MONOPLANE)[0]]
FRAME_RATES = {"ardupilot": 1200, "px4": RATE}
# Each group is scaled as one, so that the errors within it add up.
MISTAKEN = (
    ("propeller.solidity",),
    ("airfoil.lift_slope", "airfoil.lift_at_zero"),
    ("airfoil.profile_drag", "airfoil.max_drag", *(f"frame.drag_area.{axis}" for axis in range(3))),
)
FACTORS = ((1.2, 1.2, 1.2), (0.8, 0.8, 0.8), (1.2, 0.8, 1.2), (0.8, 1.2, 0.8))


def setup(options, vehicle, own_log=None):
    binary = process.find_binary(options.binary)
    return Setup(binary, autopilots.tune_for(options.autopilot, vehicle, binary), own_log)


def fly(options, vehicle, conditions, seed, own_log=None):
    aircraft, pilot = Aircraft(vehicle, CONDITIONS.find(conditions), seed), autopilots.pilot_of(options.autopilot)
    summary = flight.fly(pilot, setup(options, vehicle, own_log), aircraft, route.circuit(vehicle)).summary
    return noted(summary, vehicle.name, conditions, seed)


def noted(summary, *case):
    """Each flight's own figures go to standard error."""
    print(json.dumps([*case, summary]), file=sys.stderr, flush=True)
    return summary


def report_speed(options, summaries):
    """In lockstep the two take turns, so the sum of their processor times is the time on a core of their own."""
    costs = np.array([[*each["processor_time_a_frame"].values()] for each in summaries])
    print("Median µs of processor time a frame: {:.0f} ours, {:.0f} the autopilot's".format(*1e6 * np.median(costs, 0)))
    for clock, multiples in (
        ("processor time", 1 / costs.sum(axis=1) / FRAME_RATES[options.autopilot]),
        ("the clock", [each["real_time_multiple"] for each in summaries]),
    ):
        print(f"Times real time, by {clock}: median {np.median(multiples):.1f}, least {min(multiples):.1f}", flush=True)


def report(label, summaries):
    """The median and the worst of each figure, over the flights that came to a landing."""
    line = f"{label}: {sum(each['outcome'] == 'success' for each in summaries)} of {len(summaries)}"
    whole = [each for each in summaries if each["landing_error"] is not None]
    figures = {name: [each[f"{name}_error"] for each in whole] for name in ("hover", "heading", "landing", "resting")}
    figures["heading"] = np.degrees(figures["heading"])
    for way, change in itertools.product(("out", "back"), ("gained", "lost")):
        heights = filter(None, (each[f"transition_{way}"] for each in whole))
        figures[f"{change} {way}"] = [each[f"height_{change}"] for each in heights]
    parts = [f"{name} {np.median(values):.2f} ({max(values):.2f})" for name, values in figures.items() if len(values)]
    print(line, *parts, *(fault for each in summaries for fault in each["faults"]), sep="; ", flush=True)


def flights(options):
    every = []
    for vehicle in options.vehicles:
        for conditions, count in (("calm", 1), ("gusty", options.seeds)):
            every += [fly(options, vehicle, conditions, seed) for seed in range(count)]
            report(f"{vehicle.name}, {conditions}", every[-count:])
    report_speed(options, every)


def fleet(options):
    for seed in range(100, 100 + options.seeds):
        vehicle = random_vehicle(seed)
        report(f"{vehicle.name}, gusty", [fly(options, vehicle, "gusty", seed)])


def through_px4(options, factory, scenario, conditions, seed):
    task = {"scenario": scenario, "vehicle": VEHICLES[0], "conditions": conditions}
    summary = fly_policy(setup(options, VEHICLES[0]), Entrant("policy", factory), task, seed).summary
    return noted(summary, scenario, conditions, seed)


def offboard(options):
    cases = [(name, "calm", 1) for name in ("hover-to-forward", "forward-to-hover", "round-trip")]
    every = []
    for policy in options.policies:
        for scenario, conditions, count in (*cases, ("round-trip", "gusty", options.seeds)):
            factory = functools.partial(qrbp_gym.make_policy, policy)
            every += [through_px4(options, factory, scenario, conditions, seed) for seed in range(count)]
            line = f"{policy}, {scenario}, {conditions}"
            for place, way in enumerate(("through PX4", "with no autopilot")):
                scores = [score for each in every[-count:] for score in each["scores"][place : place + 1]]
                worst = [max((each[f"{kind}_position_error"] for each in scores), default=0) for kind in ("max", "rms")]
                successes = sum(each["outcome"] == "success" for each in scores)
                line += "; {}: {} of {}, {:.2f} m, RMS {:.2f} m".format(way, successes, count, *worst)
            print(line, *(fault for each in every[-count:] for fault in each["faults"]), sep="; ", flush=True)
    report_speed(options, every)


def failsafe(options):
    """`incremental` gives NaN from each of several points of the round trip on."""

    def failing(share, env):
        policy, progress = qrbp_gym.make_policy("incremental", env), qrbp_gym.OBSERVATION_SLICES["progress"]
        return lambda seen: policy(seen) * (math.nan if seen[progress] > share else 1)

    for share in (0.05, 0.2, 0.35, 0.5, 0.65, 0.8):
        print(*through_px4(options, functools.partial(failing, share), "round-trip", "gusty", 0)["faults"], flush=True)


def coefficients(vehicle, truth):
    """The thrust at rest for the truth's hover throttle, the lift slope, and the drag in the truth's cruise."""
    model, performance = build_model(vehicle, DEFAULT_PLANT), performance_of(truth)
    speed = performance.hover.rotor_speed * vehicle.motor.max_speed / truth.motor.max_speed
    cruise = performance.wingborne.cruise
    ahead = np.array([math.cos(cruise.pitch), 0, -math.sin(cruise.pitch)])
    drag = -ca.dot(model.steady(ca.SX(cruise.airspeed * ahead), ca.SX(0)).aerodynamic_force, ahead)
    thrust = model.rotor.settled(ca.SX(speed), 0, 0)[0].thrust
    return np.array([float(ca.evalf(thrust)), vehicle.airfoil.lift_slope, float(ca.evalf(drag))])


def fit(options):
    for truth in options.vehicles:
        true = unknowns_of(truth, commands_only=True)
        with tempfile.TemporaryDirectory() as folder:
            name = f"{options.autopilot}-{truth.name}-calm.{'ulg' if options.autopilot == 'px4' else 'bin'}"
            if not (log := Path(options.logs or folder) / name).exists():
                fly(options, truth, "calm", 0, log)
            for factors in FACTORS:
                scaled = zip(MISTAKEN, factors, strict=True)
                start = vehicle_with(truth, {key: true[key].start * factor for keys, factor in scaled for key in keys})
                before, after = (
                    np.round(100 * (coefficients(each, truth) / coefficients(truth, truth) - 1), 1)
                    for each in (start, qrbp_gym.fit_flight(log, start).vehicle)
                )
                print(f"{truth.name}: errors of thrust, lift slope and drag, %: {before} to {after}", flush=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (flights, fleet, fit, offboard, failsafe)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("binary")
    parser.add_argument("parts", nargs="*", help="default: all that the autopilot has")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--autopilot", choices=FRAME_RATES, default="ardupilot")
    parser.add_argument("--policies", nargs="+", default=["incremental", "learned"])
    parser.add_argument(
        "--vehicles", nargs="+", type={each.name: each for each in VEHICLES}.__getitem__, default=VEHICLES
    )
    parser.add_argument("--logs", help="a folder in which `fit` keeps its flights' logs, and looks for them first")
    given = parser.parse_intermixed_args()
    for name in given.parts or [*parts][: None if given.autopilot == "px4" else 3]:
        parts[name](given)
