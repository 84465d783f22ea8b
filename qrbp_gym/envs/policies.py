"""Making the built-in policies for an environment."""

from typing import Any, Protocol

from qrbp_gym import registry
from qrbp_gym.aliases import Array
from qrbp_gym.envs.simulator import Simulator
from qrbp_gym.errors import InputError, unknown_name


class Policy(Protocol):
    def __call__(self, observation: Array, /) -> Array: ...

    def reset(self) -> None: ...


def make_policy(name: str, env: Any, **options: Any) -> Policy:
    """A built-in policy for `env`, which may be wrapped, and one environment or a vector one.

    Call it with one observation or a batch of them. It is given the nominal vehicle and the plan, never
    the environment. The cascade's three variants take `omega_n`, `zeta` and `departures`.
    """
    if name not in registry.POLICIES:
        raise unknown_name("policy", name, registry.POLICIES)
    policy: Policy = registry.resolve(registry.POLICIES[name])(_simulator(env)._task.briefing, **options)
    return policy


def _simulator(env: Any) -> Simulator:
    inner = getattr(env, "unwrapped", env)
    if getattr(inner, "envs", None):  # Gymnasium's SyncVectorEnv
        inner = inner.envs[0].unwrapped
    elif getattr(inner, "env_fns", None):  # and its AsyncVectorEnv, whose members live in other processes
        inner = inner.env_fns[0]().unwrapped
    if not isinstance(inner, Simulator):
        raise InputError(f"make_policy needs a QRBP environment, not {type(inner).__name__}")
    return inner
