"""A mission of your own, for the planner, and a path of your own, which needs only its feedforward."""

import numpy as np

import qrbp_gym

# The same keys as in a TOML file, which `mission.save("under-the-bridge.toml")` would write.
mission = qrbp_gym.Mission(
    name="under-the-bridge",
    floor=4.0,
    start={"altitude": 10.0, "forward_speed": 0.0, "climb_rate": 0.0},
    goal={"x": 35.0, "altitude": 12.0, "forward_speed": 13.0, "climb_rate": 0.0},
    obstacles=[{"x": 16.0, "altitude": 13.0, "radius": 2.0}],
)
plan = qrbp_gym.plan_mission(mission)  # solved once, then cached
score = qrbp_gym.evaluate("feedforward", plan)
print(f"{mission.name}: {plan.duration:.2f} s, {score.outcomes[0]}, {score.min_clearance[0]:.2f} m to spare")

time = np.linspace(0, 12, 121)
angle = 13 / 70 * time
climbing_turn = np.column_stack([70 * np.sin(angle), 70 * (1 - np.cos(angle)), 20 + 0.5 * time])
plan = qrbp_gym.plan_reference(time, climbing_turn, name="climbing-turn")
score = qrbp_gym.evaluate("feedforward", plan)
print(f"climbing-turn: F_A* is {plan.aerodynamic_force[0].round()} N at first; {score.outcomes[0]}")
