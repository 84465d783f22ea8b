"""A balloon appears on the path in flight, and the plan is bent round it."""

import time

import gymnasium as gym

import qrbp_gym

hover = {"altitude": 15, "forward_speed": 0, "climb_rate": 0}
plan = qrbp_gym.plan_mission(qrbp_gym.Mission(name="errand", start=hover, goal={"x": 200, "y": 40, **hover}))


def fly(plan, steps, state=None):
    env = gym.make("QRBP/Hover-v2", scenario=plan, starts="trim").unwrapped
    policy, (obs, info) = qrbp_gym.make_policy("incremental", env), env.reset(seed=0)
    if state is not None:  # carry on from where the last flight stood
        obs = env.set_state(state)
    for _ in range(steps):
        obs, _, _, _, info = env.step(policy(obs))
    return obs, env.state, info["outcome"]


obs, state, _ = fly(plan, 500)
x, y, z = plan.position[800]
balloon = {"shape": "sphere", "x": x, "y": y, "altitude": z, "radius": 2}
started = time.perf_counter()
detour = qrbp_gym.replan(plan, 5.0, obs, obstacles=[balloon])
print(f"replanned in {1000 * (time.perf_counter() - started):.0f} ms")
print(
    fly(detour, len(detour.time) - 1, state)[2],
    f"with {detour.mission.distances(detour.position).min():.1f} m to spare",
)
