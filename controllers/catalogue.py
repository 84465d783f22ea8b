"""Making a built-in policy from its name and its context."""

import functools
from typing import Any

from qrbp_gym import registry
from qrbp_gym.controllers.action_modes import in_action_mode
from qrbp_gym.controllers.shared.policy import BuiltIn
from qrbp_gym.errors import unknown_name
from qrbp_gym.kernels.runtime.kernel import Kernel
from qrbp_gym.onboard.context import PolicyContext


def build_policy(name: str, context: PolicyContext, threads: int | None, **options: Any) -> BuiltIn:
    if name not in registry.POLICIES:
        raise unknown_name("policy", name, registry.POLICIES)
    made = registry.resolve(registry.POLICIES[name])(context, **options)
    policy = made if isinstance(made, BuiltIn) else BuiltIn(context, in_action_mode(context, made))
    policy.use_threads(threads)
    if not options:
        policy.share_kernels(_shelf(registry.POLICIES[name], context))
    return policy


@functools.lru_cache(maxsize=16)
def _shelf(maker: str, context: PolicyContext) -> dict[int, dict[bool, Kernel]]:
    """Building a law's program takes longer than a short flight, so it is done once for each context."""
    return {}
