"""Making a built-in policy from its name and a briefing."""

import functools
from typing import Any

from qrbp_gym import registry
from qrbp_gym.controllers.action_modes import in_action_mode
from qrbp_gym.controllers.shared.policy import BuiltIn
from qrbp_gym.errors import unknown_name
from qrbp_gym.kernels.kernel import Kernel
from qrbp_gym.onboard.briefing import Briefing


def build_policy(name: str, briefing: Briefing, threads: int | None, **options: Any) -> BuiltIn:
    if name not in registry.POLICIES:
        raise unknown_name("policy", name, registry.POLICIES)
    made = registry.resolve(registry.POLICIES[name])(briefing, **options)
    policy = made if isinstance(made, BuiltIn) else BuiltIn(briefing, in_action_mode(briefing, made))
    policy.use_threads(threads)
    if not options:
        policy.share_kernels(_shelf(registry.POLICIES[name], briefing))
    return policy


@functools.lru_cache(maxsize=16)
def _shelf(maker: str, briefing: Briefing) -> dict[int, dict[bool, Kernel]]:
    """Building a law's program takes longer than a short flight, so it is done once for each briefing."""
    return {}
