"""What every built-in policy is to its caller."""

from typing import Protocol

from qrbp_gym.aliases import Array
from qrbp_gym.controllers.shared.compiled import Compiled
from qrbp_gym.kernels.runtime.kernel import Kernel
from qrbp_gym.onboard.context import PolicyContext


class Policy(Protocol):
    def __call__(self, observation: Array, /) -> Array: ...

    def reset(self) -> None: ...


class BuiltIn:
    """A policy whose last part, `act`, is compiled. A subclass that compiles others names them in `before`."""

    batched = True

    def __init__(self, context: PolicyContext, act: Compiled, *before: Compiled) -> None:
        self._context, self._act, self._parts = context, act, (*before, act)

    def __call__(self, observation: Array) -> Array:
        return self._act(observation)

    def reset(self) -> None:
        for part in self._parts:
            part.reset()

    def use_threads(self, threads: int | None) -> None:
        for part in self._parts:
            part.threads = threads

    def share_kernels(self, shelf: dict[int, dict[bool, Kernel]]) -> None:
        """With the policies made just as this one was, which bring the same `shelf`."""
        for place, part in enumerate(self._parts):
            part.kernels = shelf.setdefault(place, part.kernels)

    @staticmethod
    def context_of(policy: object) -> PolicyContext | None:
        """What a built-in policy was made for."""
        return policy._context if isinstance(policy, BuiltIn) else None  # noqa: SLF001
