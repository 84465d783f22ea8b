"""Which of the drawn conditions tell the failures from the successes."""

import math

import numpy as np

from qrbp_gym.aliases import Array
from qrbp_gym.disturbances.actuators import NEVER
from qrbp_gym.disturbances.settings import PARAMETER
from qrbp_gym.envs.engine.simulator import Simulator
from qrbp_gym.scoring.failures.symptoms import along_heading

# In standard deviations of Mann and Whitney's U. Among some twenty draws, chance passes it in one score of fifty.
_SIGNIFICANT, _MOST_TOLD = 3.3, 3
_FACTORS = {
    "mass": "the factor on the mass",
    "lift": "the factor on the wings' lift",
    "drag": "the factor on the wings' drag",
    "thrust": "the factor on the rotors' thrust",
    "torque": "the factor on the rotors' torque",
    "motor": "the motors' strength",
    "in_plane_force": "the factor on the rotors' in-plane force",
    "rolling_moment": "the factor on the rotors' rolling moment",
    "pitching_moment": "the rotors' added pitching moment",
    "edgewise_thrust": "the rotors' added thrust in edgewise flow",
    "edgewise_torque": "the rotors' added torque in edgewise flow",
}
DELAYS = {"action_delay": "the commands' delay, in ms,", "sensor_delay": "the sensors' delay, in ms,"}


def drawn_conditions(simulator: Simulator) -> dict[str, Array]:
    """Just after a reset: each member's draws, by the words for them."""
    if not simulator.task.varied:
        return {}
    machine, context, start = simulator.machine, simulator.task.context, simulator.telemetry()
    given = {name.removeprefix(PARAMETER): machine.get(name) for name in machine.states if name.startswith(PARAMETER)}
    headings = context.plan.euler_angles[context.firsts[start.reference_index], 2]
    wind, offset = along_heading(given["wind"], headings), start.position - start.reference_position
    bias = machine.get("sensor_bias") * machine.get("imperfect")
    return {
        "the headwind at the start, in m/s,": -wind[:, 0],
        "the crosswind at the start, in m/s,": np.abs(wind[:, 1]),
        **{words: given[name][:, 0] for name, words in _FACTORS.items() if name in given},
        **{
            f"the factor on the inertia about {axis}": each
            for axis, each in zip("xyz", given["inertia"].T, strict=True)
        },
        **{words: 1000 * given[name][:, 0] for name, words in DELAYS.items()},
        "the number of rotors that fail": np.sum(machine.get("failure_time") < NEVER, axis=1),
        "the bias in height, in m,": bias[:, 2],
        "the level bias in position, in m,": np.hypot(bias[:, 0], bias[:, 1]),
        "the start's height above the plan, in m,": offset[:, 2],
        "the start's level distance from the plan, in m,": np.hypot(offset[:, 0], offset[:, 1]),
    }


def shared_by_failures(drawn: dict[str, Array], failed: Array) -> tuple[str, ...]:
    """The clearest first. It takes successes to compare with."""
    count, total, found = int(failed.sum()), len(failed), []
    for words, values in drawn.items() if 0 < count < total else ():
        _, places, ties = np.unique(np.round(values, 9), return_inverse=True, return_counts=True)
        ranks = (np.cumsum(ties) - (ties - 1) / 2)[places]
        deviation = ranks.std() * math.sqrt(count * (total - count) / (total - 1))
        if (excess := abs(np.sum(ranks[failed] - ranks.mean()))) > _SIGNIFICANT * deviation + 1e-6:
            among, others = values[failed].mean(), values[~failed].mean()
            found.append((excess / deviation, f"{words} averaged {among:.3g}, against {others:.3g} in the successes"))
    return tuple(told for _, told in sorted(found, reverse=True)[:_MOST_TOLD])
