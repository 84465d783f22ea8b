"""Time the peer simulators at a 10 ms step, and print the rates as JSON. speed.py runs this in their environment."""

import itertools
import json
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import gymnasium as gym
import jax
import numpy as np
from crazyflow.sim import Sim
from gymnasium.envs.mujoco import MujocoEnv

QUADROTOR = """
<mujoco>
  <option timestep="0.01" integrator="{integrator}"/>
  <worldbody>
    <body pos="0 0 10">
      <freejoint/>
      <geom type="box" size="0.2 0.2 0.03" mass="1" contype="0" conaffinity="0"/>
      <site name="a" pos="0.2 0.2 0"/><site name="b" pos="0.2 -0.2 0"/>
      <site name="c" pos="-0.2 -0.2 0"/><site name="d" pos="-0.2 0.2 0"/>
    </body>
  </worldbody>
  <actuator>
    <motor site="a" gear="0 0 5 0 0 0.1" ctrlrange="0 1"/><motor site="b" gear="0 0 5 0 0 -0.1" ctrlrange="0 1"/>
    <motor site="c" gear="0 0 5 0 0 0.1" ctrlrange="0 1"/><motor site="d" gear="0 0 5 0 0 -0.1" ctrlrange="0 1"/>
  </actuator>
</mujoco>
"""


class BareQuadrotor(MujocoEnv):
    """A rigid body with four forces: no aerodynamics, no contact, and the least of rewards."""

    def __init__(self, path: Path) -> None:
        self.metadata = {"render_modes": ["human", "rgb_array", "depth_array", "rgbd_tuple"]}
        super().__init__(str(path), 1, gym.spaces.Box(-np.inf, np.inf, (13,), np.float64))

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        self.do_simulation(action, 1)
        state = self.state_vector()
        return state, -abs(state[2] - 10), state[2] < 0, False, {}

    def reset_model(self) -> Any:
        return self.state_vector()


def rate(call: Callable[[], object], seconds: float) -> float:
    """The best of five windows, as `qrbp bench` takes it."""
    for _ in range(20):
        call()
    best = 0.0
    for _ in range(5):
        calls, start = 0, time.perf_counter()
        while (elapsed := time.perf_counter() - start) < seconds / 5:
            for _ in range(1 + calls // 8):
                call()
            calls += 1 + calls // 8
        best = max(best, calls / elapsed)
    return best


def mujoco_steps(integrator: str) -> Callable[[], None]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "quadrotor.xml"
        path.write_text(QUADROTOR.format(integrator=integrator))
        env = BareQuadrotor(path)
    env.reset(seed=0)
    actions = itertools.cycle(list(np.random.default_rng(0).random((1024, 4), dtype=np.float32)))

    def step() -> None:
        if env.step(next(actions))[2]:
            env.reset()

    return step


def crazyflow_env_steps(count: int) -> Callable[[], object]:
    # Its physics runs at a fixed 500 Hz, so a step of 10 ms is five Euler steps.
    env = gym.make_vec("crazyflow.envs:DroneReachPos-v0", num_envs=count, freq=100)
    env.reset(seed=0)
    actions = itertools.cycle([jax.numpy.asarray(env.action_space.sample()) for _ in range(16)])
    return lambda: jax.block_until_ready(env.step(next(actions))[:4])


def crazyflow_sim_steps(count: int, integrator: str) -> Callable[[], None]:
    sim = Sim(count, dynamics="first_principles", control="rotor_vel", integrator=integrator, freq=100)
    sim.reset()

    def step() -> None:
        sim.step()
        jax.block_until_ready(sim.data.states)

    return step


if __name__ == "__main__":
    count, seconds = int(sys.argv[1]), float(sys.argv[2])
    rates = {
        "mujoco_euler": rate(mujoco_steps("Euler"), seconds),
        "mujoco_rk4": rate(mujoco_steps("RK4"), seconds),
        "crazyflow_single": rate(crazyflow_sim_steps(1, "euler"), seconds),
        "crazyflow_env": count * rate(crazyflow_env_steps(count), seconds),
        "crazyflow_rk4": count * rate(crazyflow_sim_steps(count, "rk4"), seconds),
        "crazyflow_euler": count * rate(crazyflow_sim_steps(count, "euler"), seconds),
    }
    print(json.dumps(rates))
