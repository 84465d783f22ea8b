"""Plan seeded random missions in three dimensions, fly the plans, and time planning and replanning, on the processor.

python benchmarks/spatial.py [MISSIONS]
"""

import contextlib
import os
import runpy
import sys
import tempfile
import time
from pathlib import Path

import gymnasium as gym
import numpy as np

import qrbp_gym
from qrbp_gym import Mission

# Metres kept open round the start, the goal and the waypoints.
OPEN = 5.0


def random_mission(seed: int, scale: int = 1) -> Mission:
    """10 m to 1 km through up to 5 waypoints, with up to 20 obstacles on and beside the straight legs."""
    random = np.random.default_rng(seed)
    length = 1000 * scale if scale > 1 else 10 ** random.uniform(1, 3)
    legs = 1 + (5 * scale if scale > 1 else int(random.integers(0, min(5, length // 15) + 1)))
    lengths = length * random.dirichlet(np.full(legs, 4.0))
    headings = np.cumsum(random.uniform(-1.6, 1.6, legs))
    climbs = random.uniform(-1, 1, legs) * np.minimum(0.25 * lengths, 12)
    places = np.cumsum([[0, 0, 20], *np.c_[lengths * np.cos(headings), lengths * np.sin(headings), climbs]], axis=0)
    places[:, 2] = np.clip(places[:, 2], 6, 60)
    # A flight that starts or ends on the wing does so on a long leg, and about along it.
    fast = [lengths[leg] > 60 and random.random() < 0.5 for leg in (0, -1)]
    fast[0] = fast[0] and abs(headings[0]) < 0.8
    start, goal = ({"forward_speed": 13.0 * each, "climb_rate": 0} for each in fast)
    goal |= {"heading": float(np.angle(np.exp(1j * headings[-1])))} if fast[1] else {}
    stops = [dict(zip(("x", "y", "altitude"), place, strict=True)) for place in places]
    mission = Mission(
        name=f"random-{seed}",
        start=start | {"altitude": 20},
        goal=goal | stops[-1],
        waypoints=[stop | {"radius": random.uniform(1.5, 5)} for stop in stops[1:-1]],
        objective="energy" if seed % 4 == 3 else "time",
    )
    room = np.array([30 if fast[0] else OPEN, *[OPEN] * (legs - 1), 30 if fast[1] else OPEN])
    count = 20 * scale if scale > 1 else int(random.integers(0, min(20, 2 + length // 8) + 1))
    placed: list[dict] = []
    while len(placed) < count:
        leg = random.choice(legs, p=lengths / lengths.sum())
        x, y, z = places[leg] + random.random() * (places[leg + 1] - places[leg]) + random.normal(0, [6, 6, 3])
        obstacle = {"x": x, "y": y} | [
            {"shape": "pole", "altitude": max(z, 5) + random.uniform(0, 25), "radius": random.uniform(0.3, 2.5)},
            {"shape": "sphere", "altitude": z, "radius": random.uniform(1, 5)},
            {"shape": "box", "altitude": z, "size": random.uniform(2, 12, 3)},
        ][random.integers(3)]
        if np.all(mission.replace(obstacles=[obstacle]).distances(places)[:, 0] > room):
            placed.append(obstacle)
    return mission.replace(obstacles=placed)


def timed(call, *arguments, **keywords):
    started = time.process_time()
    try:
        return call(*arguments, **keywords), time.process_time() - started
    except qrbp_gym.PlanningError as error:
        print(f"  after {time.process_time() - started:.1f} s, {error}")
        return None, np.nan


def planned(label: str, results: list) -> list[qrbp_gym.Plan]:
    plans, seconds = [plan for plan, _ in results if plan], [seconds for plan, seconds in results if plan]
    median, most, longest = np.percentile(seconds, [50, 90, 100])
    print(f"{label}: {len(plans)} of {len(results)}; median {median:.3f} s, 90% {most:.3f} s, longest {longest:.2f} s")
    return plans


def surprised(plan: qrbp_gym.Plan):
    """A third of the way along, a sphere appears on the path, 3 s ahead."""
    row = len(plan.time) // 3
    x, y, z = plan.position[row + 300]
    state = [*plan.position[row], *plan.velocity[row], *plan.attitude[row], *plan.body_rates[row]]
    sphere = {"shape": "sphere", "x": x, "y": y, "altitude": z, "radius": 1}
    return timed(qrbp_gym.replan, plan, plan.time[row], state, obstacles=[sphere])


def has_room_for_a_surprise(plan: qrbp_gym.Plan) -> bool:
    if plan.duration < 10:
        return False
    place = plan.position[len(plan.time) // 3 + 300]
    stops = [*([each.x, each.y, each.altitude] for each in plan.mission.waypoints), plan.position[len(plan.time) // 3]]
    return bool(np.linalg.norm(np.array(stops) - place, axis=1).min() > 10)


def fly(plans: list[qrbp_gym.Plan]) -> None:
    """Each plan once in calm air, and once in `gusty`."""
    results = {name: [] for name in ("incremental", "feedforward", "feedback")}
    for seed, plan in enumerate(plans):
        env = gym.make("QRBP/Hover-v2", scenario=plan)
        for name, rows in results.items():
            policy = qrbp_gym.make_policy(name, env)
            calm, gusty = (
                qrbp_gym.evaluate(policy, plan, conditions=air, seed=seed, logs=0) for air in ("calm", "gusty")
            )
            rows.append([calm.success_rate, gusty.success_rate, calm.max_position_error[0]])
    for name, rows in results.items():
        calm, gusty, errors = np.transpose(rows)
        print(
            f"{name}: calm {calm.mean():.0%}, within 0.5 m {np.mean(errors <= 0.5):.0%}, largest errors "
            f"{np.median(errors):.2f} m in the median and {errors.max():.2f} m at most; gusty {gusty.mean():.0%}"
        )


def delivery() -> None:
    mission = qrbp_gym.load_mission("delivery")
    for label, changes in (
        ("energy", {}),
        ("time", {"objective": "time"}),
        ("3 m/s", {"objective": "time", "limits": {"speed": 3}}),
    ):
        score = qrbp_gym.evaluate("incremental", mission.replace(**changes), logs=0)
        print(
            f"delivery, {label}: {score.duration:.0f} s, {score.electrical_energy[0] / 1e3:.1f} kJ, {score.outcomes[0]}"
        )


def random_path(seed: int) -> tuple[np.ndarray, np.ndarray]:
    """A circle, a helix or a figure of eight, of 3 to 100 m, at 1 to 16 m/s, for up to 20 s."""
    random = np.random.default_rng(seed)
    radius, speed = 10 ** random.uniform(0.5, 2), random.uniform(1, 16)
    seconds = np.linspace(0, min(2 * np.pi * radius / speed, 20), 200)
    angle, climb = seconds * speed / radius, random.uniform(-1.5, 2.5) * (seed % 3 == 1)
    across = np.sin(2 * angle) / 2 if seed % 3 == 2 else 1 - np.cos(angle)
    return seconds, np.c_[radius * np.sin(angle), radius * across, 50 + climb * seconds]


def references(count: int) -> None:
    outcomes = []
    for seed in range(count):
        with contextlib.suppress(qrbp_gym.PlanningError):
            outcomes += qrbp_gym.evaluate("incremental", qrbp_gym.plan_reference(*random_path(seed)), logs=0).outcomes
    print(f"plan_reference accepts {len(outcomes)} of {count}; incremental completes {outcomes.count('success')}")


def against_the_planar_planner(count: int) -> None:
    planar = runpy.run_path(str(Path(__file__).with_name("planning.py")))["random_mission"]
    missions = [*map(qrbp_gym.load_mission, ("hover-to-forward", "forward-to-hover")), *map(planar, range(count))]
    ratios = [
        qrbp_gym.plan_mission(each.replace(goal=each.goal.replace(y=0))).duration / qrbp_gym.plan_mission(each).duration
        for each in missions
    ]
    print("durations over the planar planner's:", np.round(ratios, 2))


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 100
    with tempfile.TemporaryDirectory() as empty_cache:
        os.environ["QRBP_CACHE_DIR"] = empty_cache
        planned("the first, which compiles", [timed(qrbp_gym.plan_mission, random_mission(10**6))])
        plans = planned("planned", [timed(qrbp_gym.plan_mission, random_mission(seed)) for seed in range(count)])
        planned("replanned", [surprised(plan) for plan in plans if has_room_for_a_surprise(plan)])
        planned("10 km, 200 obstacles", [timed(qrbp_gym.plan_mission, random_mission(seed, 10)) for seed in range(3)])
        against_the_planar_planner(count // 10)
        delivery()
        references(count)
        fly(plans)
