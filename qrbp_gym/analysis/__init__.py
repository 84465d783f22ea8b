"""The paper's stability analysis, for your own gains and vehicle. docs/stability.md is its manual.

`stability_bounds` and `lyapunov` only calculate. `analyse_stability` flies, and returns a `Stability`.
"""

from typing import TYPE_CHECKING as _TYPE_CHECKING
from typing import Any as _Any

from qrbp_gym import registry as _registry
from qrbp_gym.analysis.bounds import Bounds, lyapunov, stability_bounds

if _TYPE_CHECKING:
    from qrbp_gym.analysis.study import Stability, analyse_stability

__all__ = ["Bounds", "Stability", "analyse_stability", "lyapunov", "stability_bounds"]


def __getattr__(name: str) -> _Any:
    # What flies is loaded on first use, so that a calculation does not load the simulator.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return _registry.resolve(f"{__name__}.study:{name}")
