"""CasADi loads each solver from a library of its own, which a broken install may lack."""

from collections.abc import Callable
from typing import Any

import casadi as ca

from qrbp_gym.errors import PlanningError


def make_solver(kind: Callable[..., ca.Function], name: str, problem: Any, options: dict[str, Any]) -> ca.Function:
    """`kind` is `nlpsol`, `conic` or `rootfinder`."""
    try:
        return kind(name, name, problem, options)
    except RuntimeError as error:
        if "plugin" not in str(error).lower():
            raise
        raise PlanningError(
            f"CasADi's {name.upper()} solver does not load here. Its wheel includes it, so run `pip install "
            "--force-reinstall --only-binary casadi casadi`; failing that, check LD_LIBRARY_PATH"
        ) from error
