"""Plan seeded random missions, fly each plan with `feedforward`, and time the planner.

python benchmarks/planning.py [MISSIONS]
"""

import os
import sys
import tempfile
import time

import numpy as np

import qrbp_gym
from qrbp_gym import Mission

MARGIN = 1.5
# The half-width, beyond the margins, of a corridor that obstacles are kept out of.
CORRIDOR = 0.5


def random_mission(seed: int, obstacles: int | None = None) -> Mission:
    """A climb into cruise, a cruise or a return to hover. A curved corridor is clear; the straight line may not be."""
    random = np.random.default_rng(seed)
    count = obstacles or int(random.integers(1, 9))
    length = random.uniform(30, 50) + 1.5 * count
    hover, cruise = (
        {"forward_speed": 0.0, "climb_rate": 1.54},
        {"forward_speed": random.uniform(12, 14), "climb_rate": 0.0},
    )
    first, last = [(hover, cruise), (hover, cruise), (cruise, cruise), (cruise, hover)][seed % 4]
    start, goal = 20.0, 20 + random.uniform(-3, 8)
    share = np.linspace(0, 1, 200)
    middle = start + (goal - start) * share**2 * (3 - 2 * share) + random.uniform(-4, 4) * np.sin(np.pi * share) ** 2
    placed: list[dict[str, float]] = []
    while len(placed) < count:
        x, altitude, radius = random.uniform(3, length - 3), random.uniform(12, 32), random.uniform(0.5, 1.5)
        gap = np.hypot(length * share - x, middle - altitude).min() - radius - MARGIN
        if CORRIDOR < gap < 1 + count / 2:
            placed.append({"x": x, "altitude": altitude, "radius": radius})
    content = {"start": {"altitude": start, **first}, "goal": {"x": length, "altitude": goal, **last}}
    return Mission.model_validate({"name": f"random-{seed}", "obstacles": placed, **content})


def study(missions: list[Mission]) -> None:
    seconds, scores = [], []
    for mission in missions:
        started = time.perf_counter()
        try:
            plan = qrbp_gym.plan_mission(mission)
        except qrbp_gym.PlanningError as error:
            print(f"  after {time.perf_counter() - started:.1f} s, {error}")
            continue
        seconds.append(time.perf_counter() - started)
        scores.append(qrbp_gym.evaluate("feedforward", plan, logs=0))
        if scores[-1].outcomes != ("success",):
            print(f"  {mission.name}: {scores[-1].outcomes[0]}")
    print(
        f"  planned {len(seconds)} of {len(missions)}; median {np.median(seconds):.1f} s, longest {max(seconds):.1f} s"
    )
    print(
        f"  feedforward: {sum(score.success_rate for score in scores):.0f} successes; "
        f"largest error {max(score.max_position_error[0] for score in scores):.2f} m; "
        f"least clearance {min(score.min_clearance[0] for score in scores):.2f} m"
    )


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 50
    with tempfile.TemporaryDirectory() as empty_cache:
        os.environ["QRBP_CACHE_DIR"] = empty_cache
        print("1 to 8 obstacles")
        study([random_mission(seed) for seed in range(count)])
        if count >= 10:
            print("30 obstacles")
            study([random_mission(seed, 30) for seed in range(count // 10)])
