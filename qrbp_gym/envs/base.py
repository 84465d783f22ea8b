"""What one environment and a batch share: their attributes, seeding and pickling."""

import secrets
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.spaces import Box
from gymnasium.utils import seeding

from qrbp_gym.aliases import Array
from qrbp_gym.controllers.action_modes import ACTION_MODES
from qrbp_gym.envs.engine.simulator import Simulator
from qrbp_gym.envs.seeds import SEEDS, seed_array
from qrbp_gym.envs.spec import writable_as_json
from qrbp_gym.errors import InputError, as_numbers
from qrbp_gym.onboard.body import BODY_SLICES, body_space
from qrbp_gym.onboard.observation import OBSERVATION_SLICES, observation_space
from qrbp_gym.planning.mission import Mission
from qrbp_gym.planning.plan import Plan
from qrbp_gym.plant.public import Plant
from qrbp_gym.vehicle.description import Vehicle


class Simulated:
    """The part of an environment that does not depend on Gymnasium's kind of it."""

    metadata: dict[str, Any]
    _IS_BATCH: bool
    _version: int
    _COMPILES_AT_ONCE = True

    def __init__(self, simulator: Simulator, render_mode: str | None) -> None:
        self._simulator, self.render_mode = simulator, render_mode
        rate = round(1 / self.dt, 6)
        self.metadata = {**self.metadata, "render_fps": int(rate) if rate.is_integer() else rate}
        self._spec: EnvSpec | None = None
        self._np_random: np.random.Generator | None = None
        self._np_random_seed: int | None = None
        # Members that have not yet taken a seed from `np_random`, and whether that is so of any.
        self._unseeded, self._needs_seeds = np.ones(simulator.count, dtype=bool), True
        if self._COMPILES_AT_ONCE:
            self._bind()

    @property
    def dt(self) -> float:
        """The step, in seconds."""
        return self.plant.dt

    @property
    def plant(self) -> Plant:
        """The nominal vehicle's equations."""
        return self._simulator.task.context.plant

    @property
    def vehicle(self) -> Vehicle:
        """The nominal vehicle."""
        return self.plant.vehicle

    @property
    def plan(self) -> Plan:
        """The reference, with one row a step. Where there are several, the one that the first member is flying."""
        return self.references[int(np.ravel(self.reference_index)[0])]

    @property
    def references(self) -> tuple[Plan, ...]:
        """The plans from which an episode draws its own."""
        task = self._simulator.task
        return task.context.plans[task.choices.start : task.choices.stop]

    @property
    def reference_index(self) -> Any:
        """Which of `references` is being flown; in a batch, by each member."""
        simulator, indices = self._simulator, np.zeros(self._simulator.count, dtype=int)
        if simulator.started:
            indices = simulator.machine.get("reference_index")[:, 0].astype(int) - simulator.task.choices.start
        return indices if self._IS_BATCH else int(indices[0])

    @property
    def mission(self) -> Mission:
        """The mission that the plan flies."""
        return self.plan.mission

    @property
    def observation_slices(self) -> Mapping[str, slice]:
        """Where each named part lies in an observation."""
        return BODY_SLICES if self._simulator.task.observation == "body" else OBSERVATION_SLICES

    @property
    def action_range(self) -> Array:
        """What actions of -1 and of 1 stand for, as two rows: in rad/s, N, N·m or m/s, by the `action_mode`."""
        context = self._simulator.task.context
        ends = ACTION_MODES[context.action_mode].span(context.model, self.vehicle)
        return np.array([end.full().ravel() for end in ends])

    def _one_observation_space(self) -> Box:
        return body_space() if self._simulator.task.observation == "body" else observation_space()

    @property
    def spec(self) -> EnvSpec | None:
        """Gymnasium's record of how this was made."""
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        self._spec = spec and writable_as_json(spec)

    @property
    def np_random(self) -> np.random.Generator:
        """Set it, and each member's next unseeded `reset` takes its seed from it."""
        if self._np_random is None:
            # Small enough to need no folding, which would be slow for a large batch.
            self._np_random, self._np_random_seed = seeding.np_random(secrets.randbelow(SEEDS // 2))
        return self._np_random

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        self._np_random, self._np_random_seed = generator, -1
        self._unseeded[:] = self._needs_seeds = True

    @property
    def np_random_seed(self) -> int:
        """The seed with which `reset` replays the episodes since seeding; -1 if `np_random` was set."""
        return self._np_random_seed if self.np_random and self._np_random_seed is not None else -1

    def _restart(self, seed: int | Sequence[int | None] | None, chosen: Array, options: Mapping[str, Any]) -> None:
        seeds, request = seed_array(seed, len(chosen)), self._simulator.request(chosen, options)
        if isinstance(seed, int | np.integer):
            self._np_random, self._np_random_seed = seeding.np_random(int(seed))
        if (lacking := chosen & self._unseeded & (seeds < 0)).any():
            first = self.np_random_seed if self.np_random_seed >= 0 else int(self.np_random.integers(SEEDS // 2))
            seeds = np.where(lacking, seed_array(first, len(chosen)), seeds)
        self._seeded(chosen)
        self._simulator.restart(request, seeds)

    def _seeded(self, members: Array) -> None:
        if not hasattr(self, "_port_step"):
            self._bind()
        self._unseeded[members] = False
        self._needs_seeds = bool(self._unseeded.any())

    def _bind(self) -> None:
        """Names that begin with `_port` point into the machine's memory, and so are set anew in a copy."""
        self._port_step = self._simulator.machine.entry("step")

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if not name.startswith("_port")}

    def __setstate__(self, stored: dict[str, Any]) -> None:
        vars(self).update(stored)
        self._bind()


def simulator_of(env: Any) -> Simulator:
    """The simulator inside an environment, which may be wrapped."""
    inner = getattr(env, "unwrapped", env)
    if not isinstance(inner, Simulated):
        raise InputError(f"this needs a QRBP environment, not {type(inner).__name__}")
    return inner._simulator  # noqa: SLF001


def checked_actions(actions: Any, shape: tuple[int, ...]) -> Array:
    array = as_numbers("an action", actions)
    if array.shape != shape:
        raise InputError(f"an action should have shape {shape}, not {array.shape}")
    if not np.isfinite(array).all():
        raise InputError("an action should be finite, but this one holds NaN or infinity")
    return array
