"""Making the built-in policies for an environment."""

from typing import Any

import numpy as np

from qrbp_gym.aliases import Array
from qrbp_gym.controllers.catalogue import build_policy
from qrbp_gym.controllers.shared.compiled import checked_observations
from qrbp_gym.controllers.shared.policy import Policy
from qrbp_gym.envs.base import simulator_of
from qrbp_gym.envs.engine.simulator import Simulator
from qrbp_gym.errors import InputError
from qrbp_gym.kernels.runtime.cores import checked_threads
from qrbp_gym.onboard.context import PolicyContext


def make_policy(name: str, env: Any, *, num_threads: int | None = None, **options: Any) -> Policy:
    """A built-in policy, which is given the nominal vehicle and the plan, and never the environment.

    Args:
        name: `"feedforward"`, `"perturbed-feedforward"`, `"feedback"`, `"incremental"`, `"mpc"` or `"learned"`.
        env: One environment or a vector one, perhaps wrapped, with `observation="full"`. Members of a `SyncVectorEnv`
            or `AsyncVectorEnv` that differ are each given their own policy.
        num_threads: By default, the batch's.
        **options: `omega_n`, `zeta` and `departures` for the first three; `weights`, a file, for `"learned"`.

    Returns:
        A callable from observations (56) or (N, 56) to actions (4) or (N, 4), with a `reset()`.

    Examples:
        >>> env = gym.make("QRBP/Hover-v2")
        >>> policy = qrbp_gym.make_policy("feedforward", env, omega_n=2.0)
        >>> policy(env.reset(seed=0)[0]).shape
        (4,)
    """
    simulators = _simulators(env)
    if any(each.task.observation != "full" for each in simulators):
        raise InputError(
            'the built-in policies take observation="full". On the same seed it is the same flight as "body"'
        )
    threads = checked_threads(num_threads) or simulators[0].threads
    members: dict[PolicyContext, list[int]] = {}
    for member, simulator in enumerate(simulators):
        members.setdefault(simulator.task.context, []).append(member)
    policies: list[Policy] = [build_policy(name, context, threads, **options) for context in members]
    return policies[0] if len(policies) == 1 else SideBySide(policies, list(members.values()))


class SideBySide:
    """Several policies, each flying its own members of one batch."""

    batched = True

    def __init__(self, policies: list[Policy], members: list[list[int]]) -> None:
        self._policies, self._members, self._count = policies, members, sum(map(len, members))

    def __call__(self, observation: Array) -> Array:
        observations = checked_observations(observation)
        if observations.shape[:-1] != (self._count,):
            raise InputError(f"this policy's members differ, so it takes one observation for each of the {self._count}")
        actions = np.empty((self._count, 4), dtype=np.float32)
        for policy, members in zip(self._policies, self._members, strict=True):
            actions[members] = policy(observations[members])
        return actions

    def reset(self) -> None:
        for policy in self._policies:
            policy.reset()


def _simulators(env: Any) -> list[Simulator]:
    inner = getattr(env, "unwrapped", env)
    if getattr(inner, "envs", None):  # Gymnasium's SyncVectorEnv, and Stable-Baselines3's DummyVecEnv
        return [simulator_of(member) for member in inner.envs]
    if getattr(inner, "env_fns", None):  # an AsyncVectorEnv, whose members live in other processes
        return [simulator_of(make()) for make in inner.env_fns]
    return [simulator_of(inner)]
