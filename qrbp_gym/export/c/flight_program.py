"""The program that a flight controller runs: from raw sensors, through the simulator's own observation and laws."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, cast

import casadi as ca
import numpy as np

from qrbp_gym.aliases import Array, Expr
from qrbp_gym.controllers.action_modes import ACTION_MODES
from qrbp_gym.controllers.shared.compiled import is_fresh
from qrbp_gym.envs.engine.observing import form_observation
from qrbp_gym.envs.engine.obstacles import Obstacles
from qrbp_gym.envs.engine.reference import ReferenceTrajectory
from qrbp_gym.export.c.holding import held_plan
from qrbp_gym.export.laws import law_of
from qrbp_gym.kernels.language.program import Program
from qrbp_gym.kernels.language.stages import Stage
from qrbp_gym.onboard.body import PAST_ACTIONS, body_observation
from qrbp_gym.onboard.context import PolicyContext
from qrbp_gym.onboard.observation import LOOK_AHEAD_TIMES, OBSERVATION_SIZE, Observation, slices_of
from qrbp_gym.plant.public import to_action
from qrbp_gym.plant.steady.reduced import cruise_speed
from qrbp_gym.plant.symbolic import clip

SENSOR_SLICES = slices_of(
    {"time": 1, "position": 3, "velocity": 3, "attitude": 4, "body_rates": 3, "specific_force": 3, "rotor_speeds": 4}
)
SENSORS = SENSOR_SLICES["rotor_speeds"].stop


@dataclass(frozen=True)
class Subject:
    """What is exported. With no `policy` it is the two ends of a user's network, in the context's action mode."""

    context: PolicyContext
    policy: str | None
    options: Mapping[str, Any] = field(default_factory=dict)
    observation: str = "full"


class FlightProgram(Program):
    """Its entry is `step`; or `observe` and `act`, for a user's network.

    Each table in `planned` has a row a step, and then one more for the steady flight that follows the plan.
    """

    def __init__(self, subject: Subject, held: "FlightProgram | None" = None) -> None:
        super().__init__()
        self.subject, self._held = subject, held
        self.origins: dict[int, tuple[str, str]] = {}
        self.planned: set[str] = set()
        self._trajectory = ReferenceTrajectory(self, cast("Any", None), subject.context, range(1))
        self._obstacles = Obstacles(self, subject.context.missions, self._trajectory)
        self._overtime = self.state("overtime")  # seconds past the plan's end
        (self._around_a_network if subject.policy is None else self._around_a_law)()

    @classmethod
    def of(cls, subject: Subject) -> "FlightProgram":
        return cls(subject, cls(replace(subject, context=replace(subject.context, plan=held_plan(subject.context)))))

    def _around_a_law(self) -> None:
        subject, begun = self.subject, self.state("begun")
        law = law_of(str(subject.policy), subject.context, subject.options)
        with self.entry("step"):
            obs = self._observation()
            self._command(law(self, obs, is_fresh(begun, obs)))
            self.assign((begun, 1))

    def _around_a_network(self) -> None:
        context = self.subject.context
        seen, actions = self.state("observation", OBSERVATION_SIZE), self.state("actions", 4 * PAST_ACTIONS)
        with self.entry("observe"):
            self.assign((seen, self._observation().flat()))
            obs, shown = Observation.split(seen), seen
            if self.subject.observation == "body":
                weight, cruise = self.constant((context.model.body.weight, cruise_speed(context.plant.vehicle)))
                shown = body_observation(obs, self._obstacles.surfaces_from(obs.position), actions, weight, cruise)
            self.write("observation", shown, "float32")
        with self.entry("act"):
            action = self.let(clip(self.read("action", 4, "float32"), -1, 1))
            self._command(ACTION_MODES[context.action_mode](self, context).rotor_speeds(action, obs))
            self.assign((actions, ca.vertcat(action, actions[:-4])))

    def _observation(self) -> Observation:
        context, trajectory, sensors = self.subject.context, self._trajectory, self.read("sensors", SENSORS, "float32")
        model, dt = self.constant((context.model, context.plant.dt))
        measured = {name: sensors[span] for name, span in SENSOR_SLICES.items()}
        step = self.let(ca.fmax(ca.floor(measured.pop("time") / dt + 0.5), 0))
        self.assign((self._overtime, ca.fmax(step - trajectory.steps, 0) * dt))
        measured["attitude"] /= ca.norm_2(measured["attitude"])
        measured["rotor_speeds"] = clip(to_action(model, measured["rotor_speeds"]), -1, 1)
        reference = trajectory.path(step)
        self._obstacles.scan(measured["position"])
        obs = form_observation(measured, reference, step, trajectory, self._obstacles)
        onward = self._overtime * reference[3:]
        ahead = obs.look_ahead + ca.repmat(onward, len(LOOK_AHEAD_TIMES))
        obs = replace(obs, position_error=obs.position_error + onward, look_ahead=ahead)
        return Observation.split(self.let(obs.flat()))

    def _command(self, speeds: Expr) -> None:
        most = self.constant(float(self.subject.context.model.max_speed))
        self.write("rotor_speeds", clip(speeds, 0, most), "float32")

    def lookup(self, name: str, table: Array, row: Expr, *, alike: bool = False) -> Expr:
        held = self._held
        if held is not None and self.follows_plan(table) and held.follows_plan(held.tables[name]):
            self.planned.add(name)
            row = ca.if_else(self._overtime > 0, len(table), ca.fmin(row, len(table) - 1))
            table = np.vstack([table, held.tables[name][0]])
        return super().lookup(name, table, row, alike=alike)

    def follows_plan(self, table: Array) -> bool:
        return len(table) == len(self.subject.context.plan.time)

    def add(self, stage: Stage) -> None:
        """Notes which function asked for it, so that the C can be read beside the Python."""
        super().add(stage)
        frame = inspect.currentframe()
        while frame is not None:
            module, name = frame.f_globals["__name__"], frame.f_code.co_name
            if not module.startswith(("qrbp_gym.kernels", "contextlib")) and name not in _NO_ORIGIN:
                self.origins[id(stage)] = module, name
                return
            frame = frame.f_back


_NO_ORIGIN = ("add", "lookup", "<genexpr>", "<listcomp>", "<dictcomp>", "<lambda>")
