"""The program behind every environment: `reset` and `step`, for one vehicle or a million."""

from dataclasses import dataclass

import casadi as ca
import numpy as np
from gymnasium.vector import AutoresetMode

from qrbp_gym.aliases import Expr
from qrbp_gym.controllers.action_modes import ACTION_MODES
from qrbp_gym.disturbances.actuators import Actuators
from qrbp_gym.disturbances.randomisation import DomainRandomiser
from qrbp_gym.disturbances.rng import CounterRng, Stream
from qrbp_gym.disturbances.sensors import Sensors, signals
from qrbp_gym.disturbances.settings import Settings
from qrbp_gym.disturbances.starts import START_DRAWS, scattered
from qrbp_gym.disturbances.wind import WindModel
from qrbp_gym.envs.engine.observing import form_observation
from qrbp_gym.envs.engine.obstacles import Obstacles
from qrbp_gym.envs.engine.reference import ReferenceTrajectory
from qrbp_gym.envs.task import outcomes
from qrbp_gym.envs.task.keywords import Task
from qrbp_gym.envs.task.reward import REWARD_TERMS, reward_terms
from qrbp_gym.envs.task.rules import RULES
from qrbp_gym.kernels.language.program import Program
from qrbp_gym.onboard.body import PAST_ACTIONS, body_observation
from qrbp_gym.onboard.observation import LARGEST_VALUE, OBSERVATION_SIZE, Observation
from qrbp_gym.plant import rotations
from qrbp_gym.plant.airframe import ATTITUDE, BODY_RATES, POSITION, VELOCITY
from qrbp_gym.plant.catalogue import flown_model
from qrbp_gym.plant.integrator import Integrator
from qrbp_gym.plant.parts import ground
from qrbp_gym.plant.public import to_action
from qrbp_gym.plant.steady.reduced import cruise_speed
from qrbp_gym.plant.symbolic import clip


@dataclass(frozen=True)
class Outputs:
    """How a kind of environment ends its episodes, and what it reports."""

    autoreset: AutoresetMode = AutoresetMode.DISABLED
    max_steps: float = np.inf
    full_info: bool = False


def reward_names(task: Task) -> tuple[str, ...]:
    return REWARD_TERMS if task.reward is None else tuple(f"reward_{name}" for name in task.reward.names)


def build_program(task: Task, outputs: Outputs) -> Program:
    """Ports: `action` and `restart` (a flag, then six offsets) in; `observation`, `reward`, `flags`
    (terminated, truncated, outcome) and `info` out, with `final_observation` and `final_info` under
    same-step autoreset. `info` is the position, or with `full_info` all that one environment reports.

    The flag is 1 to begin anew, and -1 after the state was set.
    """
    program = Program(task.context.precision)
    episode = Episode(program, task, outputs)
    request = program.scratch(7)
    with program.routine("finish"):
        with program.when(request[0] > 0):
            episode.draw(request[1:])
        # The fast scheme starts from an evaluation after any change of state.
        with program.when(request[0] != 0 if episode.integrator.is_fast else request[0] > 0):
            episode.prime()
        episode.publish()
    with program.entry("reset"):
        program.assign((request, program.read("restart", 7, "float64")))
        with program.when(request[0] < 0):
            episode.settle()
        program.call("finish")
        episode.publish_step(program.let(ca.SX.zeros(len(reward_names(task)))), 1)
    with program.entry("step"):
        terms, kept, begins = episode.advance_or_end(program.read("action", 4, program.precision))
        episode.publish_step(terms, kept)
        if outputs.autoreset is AutoresetMode.SAME_STEP:
            with program.when(begins):
                episode.publish("final_")
        program.assign((request, ca.vertcat(begins, ca.SX.zeros(6))))
        program.call("finish")
    return program


class Episode:
    def __init__(self, program: Program, task: Task, outputs: Outputs) -> None:
        context, rules = task.context, RULES[task.rules]
        vehicle, dt = context.plant.vehicle, context.plant.dt
        self.program, self.task, self.full_info, self.autoreset = program, task, outputs.full_info, outputs.autoreset
        self.model = program.constant(flown_model(vehicle, context.plant.name))
        self.dt, self.max_steps, self.cruise_speed = program.constant(
            (dt, outputs.max_steps + 0.0, cruise_speed(vehicle))
        )
        self.lost_distance, self.reward_width = program.constant((rules.lost_distance, rules.reward_width))

        self.step = program.state("step")
        self.outcome, self.wrecked = program.state("outcome"), program.state("wrecked")
        self.terminated = program.state("terminated")
        self.command = program.state("command", 4)
        self.on_feet, self.touchdown_speed = program.state("on_feet"), program.state("touchdown_speed")
        self.reference = program.state("reference", 6)
        # To any obstacle's surface, over the substeps of the last step.
        self.closest = program.state("closest")
        self.actions = program.state("actions", 4 * PAST_ACTIONS * (task.observation == "body"))
        self.push_steps = program.state("push_steps", int(task.varied))
        self.rng = CounterRng(program, self.step)
        self.trajectory = ReferenceTrajectory(program, self.rng, context, task.choices)
        # A landing's reference goes on into the ground. A policy sees that, but errors are taken from the surface.
        self._sunk = program.state("sunk", int(self.trajectory.any_lands and self.model.body.static_friction))
        self.sunk_by = ca.vertcat(0, 0, self._sunk, 0, 0, 0) if self._sunk.numel() else 0
        self.push = program.state("push", 6 * task.varied)
        self.integrator = Integrator(program, self.model, dt, self.push if task.varied else 0, scheme=task.integrator)
        self.settings, duration = Settings(program, varied=task.varied), self.trajectory.steps * self.dt
        self.wind_model = WindModel(program, self.rng, self.settings, duration, self.trajectory.forecast)
        self.sensors = Sensors(program, self.rng, self.settings, dt)
        self.randomiser = DomainRandomiser(self.rng, self.settings, vehicle)
        self.obstacles = Obstacles(program, context.missions, self.trajectory)
        self.action_mode = ACTION_MODES[context.action_mode](program, context)
        # The inner loops of an action mode see what the sensors gave, and no more.
        self.obs = program.state("observation", OBSERVATION_SIZE) if self.action_mode.OBSERVES else None
        # Last, since most of the delay's memory is seldom used.
        self.actuators = Actuators(program, self.rng, self.settings, dt, duration)
        self.sensors.allocate()

    @property
    def truncated(self) -> Expr:
        return self.step >= self.max_steps

    @property
    def over(self) -> Expr:
        return ca.logic_or(self.terminated, self.truncated)

    def begin(self, offsets: Expr) -> None:
        self.draw(offsets)
        self.prime()

    def prime(self) -> None:
        self.integrator.prime(self.actuators.applied, self.wind_model.wind, self.randomiser.variation)

    def draw(self, offsets: Expr) -> None:
        """`offsets` is a field even where it is zero, so that every way of resetting rounds alike."""
        program = self.program
        cleared = (self.step, self.outcome, self.wrecked, self.terminated, self.actions, self.push, self.push_steps)
        program.assign(*((field, 0) for field in cleared))
        self.rng.next_episode()
        command, start = self.trajectory.begin()
        program.assign((self.command, command), (self.actuators.applied, command))
        if self.task.varied:
            given, drawn = self.settings.read(), self.rng.uniform(Stream.START, START_DRAWS)
            start = scattered(self.model.body, start, given.starts, drawn, self.trajectory.to_world)
        start = program.let(ca.vertcat(start[:6] + offsets, start[6:]))
        if self.task.varied:
            self.randomiser.begin(given)
            self.sensors.begin(given)
            self.wind_model.begin(given, start)
            self.actuators.begin(given, command)
        program.assign((self.integrator.state, start))
        self.settle()

    def settle(self) -> None:
        """What follows from the state alone."""
        on_feet = outcomes.on_feet(self.model.body, self.integrator.state)
        self.integrator.forget()
        self.sensors.forget()
        self.program.assign((self.on_feet, on_feet), (self.touchdown_speed, -1), (self.closest, LARGEST_VALUE))
        self._locate()

    def advance_or_end(self, action: Expr) -> tuple[Expr, Expr, Expr]:
        """The reward's terms; whether the step counts; and whether an autoreset is to `begin` anew."""
        program = self.program
        begins = program.let(program.constant(float(self.autoreset is AutoresetMode.NEXT_STEP)) * self.over)
        terms = program.let(ca.if_else(begins, 0, self.advance(clip(action, -1, 1))))
        return terms, 1 - begins, program.let(self.over) if self.autoreset is AutoresetMode.SAME_STEP else begins

    def advance(self, action: Expr) -> Expr:
        """One step; returns the terms of its reward."""
        program, model, state = self.program, self.model, self.integrator.state
        obs = Observation.split(ca.SX.zeros(OBSERVATION_SIZE) if self.obs is None else self.obs)
        command = program.let(self.action_mode.rotor_speeds(action, obs))
        change = program.let(to_action(model, command) - to_action(model, self.command))
        speed_before, crashed = program.let(ca.norm_2(state[VELOCITY])), program.let(0)
        program.assign((self.command, command), (self.step, self.step + 1), (self.closest, LARGEST_VALUE))
        program.assign((self.actions, ca.vertcat(action, self.actions)[: self.actions.numel(), :]))
        self.trajectory.expect(self.step)
        self.sensors.record(self._signals())
        self.actuators.advance(command, (self.step - 0.5) * self.dt)

        def passing(substep: Expr) -> None:
            self._scan(substep)
            self._meet_ground(substep, speed_before, crashed)
            program.assign((speed_before, ca.norm_2(substep[VELOCITY])))

        blown_up = self.integrator.advance(
            self.actuators.applied, self.wind_model.wind, self.randomiser.variation, self.wrecked, passing
        )
        self.wind_model.advance(state, self.step * self.dt, self.dt)
        self._locate()
        self._meet_ground(state, speed_before, crashed)
        if self.task.varied:
            with program.when(self.push_steps > 0):
                program.assign((self.push_steps, self.push_steps - 1), (self.push, self.push * (self.push_steps > 1)))
        return self._judge(ca.logic_or(crashed, blown_up), action, change)

    def _judge(self, crashed: Expr, action: Expr, change: Expr) -> Expr:
        program, task, truth = self.program, self.task, self.truth() | {"action": action, "action_change": change}
        errors, at_end = (truth["position_error"], truth["velocity_error"]), self.step >= self.trajectory.steps
        arrived = ca.logic_and(at_end, outcomes.at_goal(*errors))
        if self.trajectory.any_lands:
            gently = ca.logic_and(self.touchdown_speed >= 0, self.touchdown_speed < outcomes.GENTLE_TOUCHDOWN)
            arrived = ca.logic_and(arrived, ca.logic_and(self.on_feet, gently) >= self.trajectory.lands)
        holds = {"missed-goal": at_end, "success": arrived, "lost": ca.sumsqr(errors[0]) > self.lost_distance**2}
        holds |= {"collision": truth["clearance"] < 0, "crash": crashed} | (task.ending(truth) if task.ending else {})
        now = outcomes.judge(holds)
        outcome = ca.if_else(self.outcome == outcomes.FLYING, now, self.outcome)
        failing = ca.logic_or(ca.logic_or(self.terminated, self.wrecked), now >= outcomes.COLLISION)
        succeeded = outcome == outcomes.SUCCESS
        terms = reward_terms(errors[0] / self.reward_width, errors[1] / self.reward_width, change, failing, succeeded)
        if task.reward is not None:
            verdict = {"failed": outcome > outcomes.SUCCESS, "succeeded": succeeded, "reward": ca.sum1(terms)}
            terms = ca.if_else(self.terminated, 0, ca.vertcat(*task.reward(truth | verdict).values()))
        terms = program.let(terms)
        stops = ca.logic_and(program.constant(float(task.stop_on_failure)), outcome != outcomes.FLYING)
        program.assign(
            (self.outcome, outcome),
            (self.wrecked, ca.logic_or(self.wrecked, crashed)),
            (self.terminated, ca.logic_or(ca.logic_or(at_end, succeeded), stops)),
        )
        return terms

    def truth(self) -> dict[str, Expr]:
        """Most of `custom.SYMBOLS`."""
        state, position, velocity = self.integrator.state, self.reference[:3], self.reference[3:]
        return {
            "position": state[POSITION],
            "velocity": state[VELOCITY],
            "attitude": state[ATTITUDE],
            "nose": rotations.matrix(state[ATTITUDE])[:, 0],
            "body_rates": state[BODY_RATES],
            "rotor_speeds": self.model.rotor_speeds(state, self.actuators.applied),
            "wind": self.wind_model.wind,
            "reference_position": position,
            "reference_velocity": velocity,
            "position_error": position - state[POSITION],
            "velocity_error": velocity - state[VELOCITY],
            "time": self.step * self.dt,
            "progress": ca.fmin(self.step / self.trajectory.steps, 1),
            "thrust": self.integrator.loads[0],
            "shaft_power": self.integrator.loads[4],
            "clearance": self.closest - self.model.body.radius,
            "on_feet": self.on_feet,
        }

    def publish_step(self, terms: Expr, counts: Expr) -> None:
        self.program.write(
            "reward", ca.vertcat(ca.sum1(terms), terms if self.full_info else ca.SX(0, 1)), self.program.precision
        )
        self.program.write("flags", counts * ca.vertcat(self.terminated, self.truncated, self.outcome), "int8")

    def publish(self, prefix: str = "") -> None:
        program, state = self.program, self.integrator.state
        program.write(f"{prefix}observation", self.shown(self.observe()), "float32")
        info = ca.vertcat(state[:6], self.reference) if self.full_info else state[POSITION]
        program.write(f"{prefix}info", info, program.precision)

    def shown(self, obs: Observation) -> Expr:
        """As the task's `observation` has it."""
        if self.task.observation == "full":
            return obs.flat()
        surfaces = self.obstacles.surfaces_from(obs.position)
        return body_observation(obs, surfaces, self.actions, self.model.body.weight, self.cruise_speed)

    def observe(self) -> Observation:
        program, measured = self.program, self.sensors.measure(self._signals())
        measured["rotor_speeds"] = to_action(self.model, measured["rotor_speeds"])
        observation = form_observation(
            measured, self.reference - self.sunk_by, self.step, self.trajectory, self.obstacles
        )
        if self.obs is None:
            return observation
        program.assign((self.obs, observation.flat()))
        return Observation.split(self.obs)

    def _signals(self) -> Expr:
        state = self.integrator.state
        return signals(state, self.integrator.specific_force, self.model.rotor_speeds(state, self.actuators.applied))

    def _locate(self) -> None:
        path = self.trajectory.path(self.step)
        if self._sunk.numel():
            self.program.assign((self._sunk, ca.fmax(ground.resting_altitude(self.model.body) - path[2], 0)))
        self.program.assign((self.reference, path + self.sunk_by))
        self._scan(self.integrator.state)

    def _scan(self, state: Expr) -> None:
        self.obstacles.scan(state[POSITION])
        distance = self.obstacles.distance
        self.program.assign((self.closest, ca.if_else(distance < self.closest, distance, self.closest)))

    def _meet_ground(self, state: Expr, speed_before: Expr, crashed: Expr) -> None:
        """Keep the hardest touchdown since the vehicle was last well clear of the ground; -1 is none."""
        program, body = self.program, self.model.body
        was_on_feet, hardest = program.let(self.on_feet), program.let(self.touchdown_speed)
        program.assign((self.on_feet, 0), (self.touchdown_speed, -1))
        with program.when(state[POSITION][2] < ground.reach(body)):
            on_feet = outcomes.on_feet(body, state)
            hardest = ca.if_else(on_feet > was_on_feet, ca.fmax(hardest, speed_before), hardest)
            program.assign(
                (self.on_feet, on_feet),
                (self.touchdown_speed, hardest),
                (crashed, ca.logic_or(crashed, outcomes.crashes(body, state, hardest))),
            )
