"""The program behind every environment: `reset` and `step`, for one vehicle or a million."""

from dataclasses import dataclass

import casadi as ca
import numpy as np
from gymnasium.vector import AutoresetMode

from qrbp_gym.aliases import Expr
from qrbp_gym.controllers.action_modes import ACTION_MODES
from qrbp_gym.envs import outcomes
from qrbp_gym.envs.air import Air
from qrbp_gym.envs.chance import Chance
from qrbp_gym.envs.hardware import Build, Motors, Sensors
from qrbp_gym.envs.obstacles import Obstacles
from qrbp_gym.envs.reward import REWARD_TERMS, reward_terms
from qrbp_gym.envs.task import Task
from qrbp_gym.kernels.program import Program
from qrbp_gym.onboard.observation import LARGEST_VALUE, LOOK_AHEAD_TIMES, OBSERVATION_SIZE, Observation
from qrbp_gym.planning.mission import lands
from qrbp_gym.planning.plan import position_at, rigid_body_states
from qrbp_gym.plant import ground
from qrbp_gym.plant.airframe import POSITION, VELOCITY
from qrbp_gym.plant.motion import Motion
from qrbp_gym.plant.public import flown_model, to_action
from qrbp_gym.plant.symbolic import clip
from qrbp_gym.plant.trim import balance


@dataclass(frozen=True)
class Outputs:
    """How a kind of environment ends its episodes, and what it reports."""

    autoreset: AutoresetMode = AutoresetMode.DISABLED
    max_steps: float = np.inf
    full_info: bool = False


def build_program(task: Task, outputs: Outputs) -> Program:
    """Ports: `action` and `restart` (a flag, then six offsets) in; `observation`, `reward`, `flags`
    (terminated, truncated, outcome) and `info` out, with `final_observation` and `final_info` under
    same-step autoreset. `info` is the position, or with `full_info` all that one environment reports.
    """
    program = Program()
    episode = _Episode(program, task, outputs)
    with program.entry("reset"):
        request = program.read("restart", 7, "float64")
        with program.when(request[0]):
            episode.begin(request[1:])
        episode.publish()
        episode.publish_step(program.let(ca.SX.zeros(len(REWARD_TERMS))))
    with program.entry("step"):
        was_over = program.let(episode.over)
        terms = episode.advance(clip(program.read("action", 4, "float64"), -1, 1))
        if outputs.autoreset is AutoresetMode.NEXT_STEP:
            with program.when(was_over):
                episode.begin(program.let(ca.SX.zeros(6)))
                program.assign((terms, 0))
        episode.publish_step(terms)
        if outputs.autoreset is AutoresetMode.SAME_STEP:
            with program.when(episode.over):
                episode.publish("final_")
                episode.begin(program.let(ca.SX.zeros(6)))
        episode.publish()
    return program


class _Episode:
    def __init__(self, program: Program, task: Task, outputs: Outputs) -> None:
        briefing, conditions = task.briefing, task.conditions
        plan, dt = briefing.plan, briefing.plant.dt
        self.program, self.task, self.full_info = program, task, outputs.full_info
        flown = flown_model(briefing.plant.vehicle, briefing.plant.name)
        self.model = program.constant(flown)
        self.dt, self.steps, self.max_steps = program.constant((dt, float(briefing.steps), outputs.max_steps))
        start, command = balance(briefing.model, rigid_body_states(plan)[0], plan.thrust[0])
        self.start, self.start_command = program.constant((flown.charged(start), command))
        ahead = [position_at(plan, plan.time + lead) for lead in LOOK_AHEAD_TIMES]
        self.path = np.hstack([plan.position, plan.velocity])
        self.preview = np.column_stack([plan.acceleration, plan.attitude, plan.thrust, plan.aerodynamic_force, *ahead])

        self.step = program.state("step")
        self.outcome, self.wrecked = program.state("outcome"), program.state("wrecked")
        self.terminated = program.state("terminated")
        self.command = program.state("command", 4)
        self.on_feet, self.touchdown_speed = program.state("on_feet"), program.state("touchdown_speed")
        self.reference = program.state("reference", 6)
        # To any obstacle's surface, over the substeps of the last step.
        self.closest = program.state("closest")
        self.chance = Chance(program, self.step)
        self.motion = Motion(program, self.model, dt)
        self.air = Air(program, self.chance, conditions, plan.duration)
        self.sensors = Sensors(program, self.chance, conditions)
        self.motors = Motors(program, conditions, dt)
        self.build = Build(program, self.chance, conditions, briefing.plant.vehicle)
        self.obstacles = Obstacles(program, plan.mission)
        self.action_mode = ACTION_MODES[briefing.action_mode](program, briefing)
        # The inner loops of an action mode see what the policy saw, and no more.
        self.seen = program.state("observation", OBSERVATION_SIZE) if self.action_mode.OBSERVES else None

    @property
    def truncated(self) -> Expr:
        return self.step >= self.max_steps

    @property
    def over(self) -> Expr:
        return ca.logic_or(self.terminated, self.truncated)

    def begin(self, offsets: Expr) -> None:
        """`offsets` is a field even where it is zero, so that every way of resetting rounds alike."""
        program, state = self.program, self.motion.state
        cleared = (self.step, self.outcome, self.wrecked, self.terminated)
        program.assign(*((field, 0) for field in cleared), (self.chance.episode, self.chance.episode + 1))
        start = ca.vertcat(self.start[:6] + offsets, self.start[6:])
        self.build.begin()
        self.sensors.begin()
        self.air.begin(start)
        self.motors.begin(self.start_command)
        self.motion.begin(start, self.motors.applied, self.air.wind, self.build.variation)
        program.assign(
            (self.command, self.start_command),
            (self.on_feet, outcomes.on_feet(self.model.body, state)),
            (self.touchdown_speed, -1),
            (self.closest, LARGEST_VALUE),
        )
        self._locate()

    def advance(self, action: Expr) -> Expr:
        """One step; returns the terms of its reward."""
        program, model, state = self.program, self.model, self.motion.state
        seen = Observation.split(ca.SX.zeros(OBSERVATION_SIZE) if self.seen is None else self.seen)
        command = program.let(self.action_mode.rotor_speeds(action, seen))
        change = program.let(to_action(model, command) - to_action(model, self.command))
        speed_before, crashed = program.let(ca.norm_2(state[VELOCITY])), program.let(0)
        program.assign((self.command, command), (self.step, self.step + 1), (self.closest, LARGEST_VALUE))
        self.motors.advance(command)

        def passing(substep: Expr) -> None:
            self._scan(substep)
            self._meet_ground(substep, speed_before, crashed)
            program.assign((speed_before, ca.norm_2(substep[VELOCITY])))

        blown_up = self.motion.advance(self.motors.applied, self.air.wind, self.build.variation, self.wrecked, passing)
        self.air.advance(state, self.step * self.dt, self.dt)
        self._locate()
        self._meet_ground(state, speed_before, crashed)
        crashed = ca.logic_or(crashed, blown_up)

        errors = self.reference[:3] - state[POSITION], self.reference[3:] - state[VELOCITY]
        gently = ca.logic_and(self.touchdown_speed >= 0, self.touchdown_speed < outcomes.GENTLE_TOUCHDOWN)
        landed_if_due = ca.logic_and(self.on_feet, gently) if lands(self.task.briefing.plan.mission) else 1
        at_end = self.step >= self.steps
        now = outcomes.judge(crashed, self.closest - model.body.radius, *errors, at_end, landed_if_due)
        undecided = self.outcome == outcomes.FLYING
        outcome = ca.if_else(undecided, now, self.outcome)
        failing = ca.logic_or(ca.logic_or(self.terminated, self.wrecked), now >= outcomes.COLLISION)
        terms = program.let(reward_terms(*errors, change, failing, outcome == outcomes.SUCCESS))
        stops = ca.logic_and(program.constant(float(self.task.stop_on_failure)), outcome != outcomes.FLYING)
        program.assign(
            (self.outcome, outcome),
            (self.wrecked, ca.logic_or(self.wrecked, crashed)),
            (self.terminated, ca.logic_or(at_end, stops)),
        )
        return terms

    def publish_step(self, terms: Expr) -> None:
        self.program.write("reward", ca.vertcat(ca.sum1(terms), terms if self.full_info else ca.SX(0, 1)), "float64")
        self.program.write("flags", ca.vertcat(self.terminated, self.truncated, self.outcome), "int8")

    def publish(self, prefix: str = "") -> None:
        program, state = self.program, self.motion.state
        measured = self.sensors.measure(state, self.motion.specific_force)
        position = measured["position"]
        preview = program.lookup("preview", self.preview, self.step)
        acceleration, attitude, thrust, feedforward, ahead = ca.vertsplit(preview, [0, 3, 7, 8, 11, preview.numel()])
        observation = Observation(
            **measured,
            rotor_speeds=to_action(self.model, self.model.rotor_speeds(state, self.motors.applied)),
            position_error=self.reference[:3] - position,
            velocity_error=self.reference[3:] - measured["velocity"],
            reference_acceleration=acceleration,
            reference_attitude=attitude,
            reference_thrust=thrust,
            feedforward=feedforward,
            look_ahead=ahead - ca.repmat(position, len(LOOK_AHEAD_TIMES)),
            progress=ca.fmin(self.step / self.steps, 1),
            obstacles=self.obstacles.seen_from(position),
        ).flat()
        if self.seen is not None:
            program.assign((self.seen, observation))
            observation = self.seen
        program.write(f"{prefix}observation", observation, "float32")
        program.write(
            f"{prefix}info", ca.vertcat(state[:6], self.reference) if self.full_info else state[POSITION], "float64"
        )

    def _locate(self) -> None:
        self.program.assign((self.reference, self.program.lookup("path", self.path, self.step)))
        self._scan(self.motion.state)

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
