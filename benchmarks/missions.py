"""Missions in a forecast wind, straight legs, long routes, and a plan's energy. Times are of the processor.

python benchmarks/missions.py [long] [legs] [energy] [wind] [gusts]
"""

import os
import resource
import runpy
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import qrbp_gym
from qrbp_gym import Mission
from qrbp_gym.disturbances.conditions import CONDITIONS

random_mission = runpy.run_path(str(Path(__file__).with_name("spatial.py")))["random_mission"]
CORNER = 130  # m on each side of a waypoint: room to brake from cruise to a hover, with the wind behind
REST = {"forward_speed": 0, "climb_rate": 0}


def planned(mission: Mission) -> tuple[qrbp_gym.Plan | None, float]:
    started = time.process_time()
    try:
        return qrbp_gym.plan_mission(mission), time.process_time() - started
    except qrbp_gym.PlanningError as error:
        print(f"  after {time.process_time() - started:.1f} s, {error}")
        return None, np.nan


def wind(count: int = 100) -> None:
    """The spatial benchmark's missions, each in up to 8 m/s from any side, and flown in that wind alone."""
    errors, seconds = [], []
    for seed in range(count):
        random = np.random.default_rng([seed, 1])
        forecast = {"speed": random.uniform(0, 8), "heading": random.uniform(-np.pi, np.pi)}
        plan, taken = planned(random_mission(seed).replace(wind=forecast))
        if plan:
            scores = [qrbp_gym.evaluate(name, plan, logs=0) for name in ("feedforward", "incremental")]
            errors.append([score.max_position_error[0] for score in scores])
            seconds.append(taken)
            if max(errors[-1]) > 0.5:
                print(f"  {plan.mission.name}, in {forecast['speed']:.1f} m/s:", np.round(errors[-1], 2), "m")
    feedforward, incremental = np.transpose(errors)
    print(f"planned {len(errors)} of {count}, in a median of {np.median(seconds):.2f} s")
    print(f"feedforward within 0.2 m on {np.sum(feedforward <= 0.2)}, at most {feedforward.max():.2f} m")
    print(f"incremental within 0.5 m on {np.sum(incremental <= 0.5)}, at most {incremental.max():.2f} m")


def gusts(*policies: str, episodes: int = 32) -> None:
    """The rest of `gusty` on top of a steady wind: forecast, from four sides; or not, and from any side."""
    gusty = CONDITIONS.find("gusty")
    sides = [0.3, 1.9, -2.8, -1.2]

    def success(policy: str, mission: Mission, forecast: float, blowing: float) -> str:
        rates = []
        for heading in sides if forecast else [None]:
            plan = qrbp_gym.plan_mission(mission.replace(wind={"speed": forecast, "heading": heading or 0}))
            extra = blowing - forecast
            air = gusty.replace(wind_speed=abs(extra), wind_heading=heading if extra >= 0 else heading - np.pi)
            count = episodes * (1 if forecast else len(sides))
            rates.append(qrbp_gym.evaluate(policy, plan, conditions=air, episodes=count, logs=0).success_rate)
        return f"{np.mean(rates):.0%}"

    # The forecast and the true wind of each case.
    cascade, off_forecast = ((0, 0), (4, 4), (0, 4)), ((4, 3), (0, 3), (4, 5), (0, 5))
    cases = {"feedforward": cascade, "feedback": cascade, "incremental": off_forecast, "learned": off_forecast}
    for policy in policies or cases:
        print(policy, "with a forecast and a true wind of", *cases[policy])
        for name in ("hover", "hover-to-forward", "forward-to-hover", "slalom"):
            print(f"  {name}:", *(success(policy, qrbp_gym.load_mission(name), *each) for each in cases[policy]))


def route(seed: int, length: float, count: int, turn: float, **keys) -> Mission:
    """From the ground and back to it, by legs of like length that turn by up to `turn`."""
    random = np.random.default_rng(seed)
    lengths, headings = length * random.dirichlet(np.full(count, 30.0)), np.cumsum(random.uniform(-turn, turn, count))
    places = np.cumsum(np.c_[lengths * np.cos(headings), lengths * np.sin(headings)], axis=0)
    altitudes = np.clip(60 + np.cumsum(random.uniform(-0.03, 0.03, count) * np.minimum(lengths, 500)), 20, 120)
    waypoints = [
        {"x": x, "y": y, "altitude": z, "radius": 5, **keys} for (x, y), z in zip(places, altitudes, strict=True)
    ]
    return Mission(
        name=f"route-{seed}",
        start={"altitude": 0, **REST},
        waypoints=[{"x": 0, "altitude": 60}, *waypoints],
        goal={"x": places[-1, 0], "y": places[-1, 1], "altitude": 0, **REST},
        gains={"omega_n": 1.5},
    )


def legs(count: int = 6) -> None:
    """Five straight legs at 12 to 16 m/s, every other mission in a wind."""
    off_line, off_speed, reaches, outcomes = [], [], [], []
    for seed in range(count):
        speed, blowing = 12 + seed % 5, 5.0 * (seed % 2)
        mission = route(seed, 2500, 5, 2.4, leg="straight", speed=speed).replace(wind={"speed": blowing})
        if not (plan := planned(mission)[0]):
            continue
        score = qrbp_gym.evaluate("incremental", plan)
        outcomes += score.outcomes
        log, places = score.logs[0], np.array([[each.x, each.y, each.altitude] for each in mission.waypoints])
        rows = [np.linalg.norm(log.position - place, axis=1).argmin() for place in places]
        for first, last, start, end in zip(rows, rows[1:], places, places[1:], strict=False):
            along, offsets = (end - start) / np.linalg.norm(end - start), log.position[first:last] - start
            aside = np.linalg.norm(np.cross(offsets, along), axis=1)
            slip = np.abs(np.linalg.norm((log.velocity - log.wind)[first:last], axis=1) - speed)
            from_corner = np.minimum(offsets @ along, (end - start - offsets) @ along)
            off_line.append(aside[from_corner > CORNER].max(initial=0))
            off_speed.append(slip[from_corner > CORNER].max(initial=0))
            reaches.append([from_corner[off].max(initial=0) for off in (aside > 1, slip > 0.3)])
    print(f"{outcomes.count('success')} of {count} flown; {max(off_line):.2f} m and {max(off_speed):.2f} m/s off")
    print("m from a corner within which it is 1 m and 0.3 m/s off, median and most:")
    print(np.percentile(reaches, [50, 100], axis=0).T.round())


def energy() -> None:
    """A plan's energy over that flown in calm air."""
    names = ("hover", "cruise", "hover-to-forward", "forward-to-hover", "round-trip", "slalom", "delivery")
    for plan in map(qrbp_gym.plan_mission, (*names, route(0, 2500, 5, 2.4, leg="straight"))):
        flown = [qrbp_gym.evaluate(name, plan, logs=0).electrical_energy[0] for name in ("feedforward", "incremental")]
        print(plan.mission.name, np.round(qrbp_gym.energy_budget(plan).energy / np.array(flown), 3))


def long() -> None:
    for label, mission in (
        ("10 km, 10 straight legs, turns to 90°", route(0, 1e4, 10, 1.57, leg="straight")),
        ("10 km, 10 free legs", route(1, 1e4, 10, 1.57)),
        ("50 km, 25 straight legs, turns to 90°", route(2, 5e4, 25, 1.57, leg="straight")),
        ("50 km, 500 straight legs, turns to 10°", route(3, 5e4, 500, 0.17, leg="straight")),
        ("10 km, 100 straight legs, turns to 90°", route(4, 1e4, 100, 1.57, leg="straight")),
        ("10 km, 50 free legs, 200 obstacles", random_mission(0, 10)),
    ):
        plan, seconds = planned(mission)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
        print(f"{label}: {plan.duration if plan else np.nan:.0f} s of flight in {seconds:.1f} s; {peak:.2f} GB so far")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as empty_cache:
        os.environ["QRBP_CACHE_DIR"] = empty_cache
        for first in (None, {"speed": 1}):  # these compile
            planned(route(9, 300, 1, 0, leg="straight").replace(wind=first))
        parts = {part.__name__: part for part in (long, legs, energy, wind, gusts)}
        for name in sys.argv[1:] or parts:
            parts[name]()
