"""Which policies can leave the simulator."""

from collections.abc import Mapping
from typing import Any

from qrbp_gym import registry
from qrbp_gym.controllers.shared.compiled import Law
from qrbp_gym.errors import InputError, unknown_name
from qrbp_gym.onboard.context import PolicyContext

_REFUSED = {"mpc": "each step it solves an optimisation with a solver library, and so is not one fixed graph"}


def check_exportable(name: str) -> None:
    others = [each for each in registry.POLICIES if each not in _REFUSED]
    if name in _REFUSED:
        raise InputError(f"{name} cannot be exported: {_REFUSED[name]}. Choose from: {', '.join(others)}.")
    if name not in others:
        raise unknown_name("policy", name, others)


def law_of(name: str, context: PolicyContext, options: Mapping[str, Any]) -> Law:
    """The very law that `make_policy` compiles."""
    check_exportable(name)
    law: Law = registry.resolve(registry.POLICIES[name])(context, **options)
    return law
