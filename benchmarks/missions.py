"""Missions in a forecast wind, straight legs, long routes, and a plan's energy. Times are of the processor.

python benchmarks/missions.py [wind|gusts|legs|long ...]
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
    feedforward, incremental = np.transpose(errors)
    print(f"planned {len(errors)} of {count}, in a median of {np.median(seconds):.2f} s")
    print(f"feedforward within 0.2 m on {np.sum(feedforward <= 0.2)}, at most {feedforward.max():.2f} m")
    print(f"incremental within 0.5 m on {np.sum(incremental <= 0.5)}, at most {incremental.max():.2f} m")


def gusts(episodes: int = 32) -> None:
    """The rest of `gusty` on top of a steady wind, from four sides, which the plan is told of or not."""
    gusty = CONDITIONS.find("gusty")
    sides = [0.3, 1.9, -2.8, -1.2]

    def success(policy: str, mission: Mission, forecast: float, blowing: float) -> str:
        rates = []
        for heading in sides if forecast or blowing else [0]:
            plan = qrbp_gym.plan_mission(mission.replace(wind={"speed": forecast, "heading": heading}))
            extra = blowing - forecast
            air = gusty.replace(wind_speed=abs(extra), wind_heading=heading if extra > 0 else heading - np.pi)
            count = episodes * (1 if forecast or blowing else len(sides))
            rates.append(qrbp_gym.evaluate(policy, plan, conditions=air, episodes=count, logs=0).success_rate)
        return f"{np.mean(rates):.0%}"

    for name in ("hover", "cruise", "hover-to-forward", "forward-to-hover", "slalom"):
        mission = qrbp_gym.load_mission(name)
        print(name, "(no steady wind; 4 m/s, forecast; 4 m/s, planned for still air)")
        for policy in ("feedforward", "feedback"):
            print(f"  {policy}:", *(success(policy, mission, *each) for each in ((0, 0), (4, 4), (0, 4))))
        for policy in ("incremental", "learned"):
            rates = [f"{success(policy, mission, 4, true)} for {success(policy, mission, 0, true)}" for true in (3, 5)]
            print(f"  {policy}, in 3 and in 5 m/s, on a forecast of 4 and on none:", ", ".join(rates))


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


def legs(count: int = 10, corner: float = 100.0) -> None:
    """Five straight legs at 12 to 16 m/s, half of them in a wind, measured from `corner` metres off their ends."""
    off_line, off_speed, energies, outcomes = [], [], [], []
    for seed in range(count):
        speed, blowing = 12 + seed % 5, 5.0 * (seed % 2)
        mission = route(seed, 2500, 5, 2.4, leg="straight", speed=speed).replace(wind={"speed": blowing})
        if not (plan := planned(mission)[0]):
            continue
        score = qrbp_gym.evaluate("incremental", plan)
        outcomes += score.outcomes
        energies += [] if blowing else [qrbp_gym.energy_budget(plan).energy / score.electrical_energy[0]]
        log, places = score.logs[0], np.array([[each.x, each.y, each.altitude] for each in mission.waypoints])
        rows = [np.linalg.norm(log.position - place, axis=1).argmin() for place in places]
        for first, last, start, end in zip(rows, rows[1:], places, places[1:], strict=False):
            length, offsets = np.linalg.norm(end - start), log.position[first:last] - start
            along = offsets @ (end - start) / length
            inside = (along > corner) & (along < length - corner)
            off_line.append(np.linalg.norm(np.cross(offsets, (end - start) / length), axis=1)[inside].max())
            off_speed.append(
                np.abs(np.linalg.norm((log.velocity - log.wind)[first:last][inside], axis=1) - speed).max()
            )
    print(
        f"{outcomes.count('success')} of {count} flown; {max(off_line):.2f} m and {max(off_speed):.2f} m/s off at most"
    )
    for name in ("hover", "cruise", "round-trip", "slalom", "delivery"):
        flown = qrbp_gym.evaluate("incremental", plan := qrbp_gym.plan_mission(name), logs=0).electrical_energy[0]
        energies.append(qrbp_gym.energy_budget(plan).energy / flown)
    print("a plan's energy over that flown in calm air:", np.round(energies, 3))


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
        for name in sys.argv[1:] or ("long", "legs", "wind", "gusts"):
            {"wind": wind, "gusts": gusts, "legs": legs, "long": long}[name]()
