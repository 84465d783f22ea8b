"""A policy's episode with PX4 in the way: between the sensors and the policy, and between the policy and the motors.

`evaluate` flies and scores it. What it is given for a policy is the whole of PX4, the link and the companion.
"""

import contextlib
import functools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from pymavlink.dialects.v20 import common as mavlink

from qrbp_gym.aliases import Array
from qrbp_gym.envs.base import simulator_of
from qrbp_gym.envs.single import QrbpEnv
from qrbp_gym.envs.task.outcomes import CRASH, MISSED_GOAL, OUTCOMES, SUCCESS
from qrbp_gym.errors import InputError
from qrbp_gym.registry import VERSION
from qrbp_gym.scoring.evaluation import Factory, evaluate
from qrbp_gym.scoring.score import Score
from qrbp_gym.sitl.offboard.companion import Companion
from qrbp_gym.sitl.offboard.guard import GuardedPolicy, PolicyError
from qrbp_gym.sitl.offboard.link import Link
from qrbp_gym.sitl.px4.lockstep import Px4Bridge
from qrbp_gym.sitl.px4.parameters import OFFBOARD
from qrbp_gym.sitl.px4.pilot import Px4Pilot, free_port, link_line
from qrbp_gym.sitl.px4.rig import Rig
from qrbp_gym.sitl.px4.sensors import RATE
from qrbp_gym.sitl.scripted import session
from qrbp_gym.sitl.scripted.station import FlightEndedError

# From PX4's px4_custom_mode.h: a main mode, and one within Auto.
_OFFBOARD = 6
_MODES = {(1, 0): "Manual", (2, 0): "Altitude", (3, 0): "Position", (4, 3): "Hold", (4, 5): "Return", (4, 6): "Land"}
_FORCED = 21_196
# Seconds of the clock that PX4's link is waited for: to send a frame's readings, and to take a setpoint.
_TO_SEND, _TO_TAKE = 0.02, 1.0
# Seconds of flight: for the motors to be let run, and for the failsafe to land.
_TO_SPOOL, _TO_LAND = 2.0, 300.0
_FRAMES_A_STEP, _STEPS_A_LOOK = 2, 5


@dataclass(frozen=True)
class Entrant:
    name: str
    factory: Factory
    interface: Mapping[str, Any] = field(default_factory=dict)
    """Its `action_mode` and `observation`."""


@dataclass(frozen=True, eq=False)
class PolicyResult:
    scores: list[Score]
    """Through PX4, and then with no autopilot. A flight that was stopped or could not be flown has none."""
    summary: dict[str, Any]
    own_log: Path | None


class OffboardPilot(Px4Pilot):
    def _links(self) -> Iterator[str]:
        yield from super()._links()
        its_port = free_port()
        self.link = self._held.enter_context(contextlib.closing(Link(("127.0.0.1", its_port))))
        yield link_line(its_port, self.link.port)

    def hand_over(self, keep_alive: Callable[[], None]) -> None:
        """PX4 enters offboard mode only while setpoints come, and `keep_alive` sends one."""
        station = self.station
        station.checks.append(keep_alive)
        self._set_mode("offboard mode", _OFFBOARD)
        self._arm()
        station.wait(_TO_SPOOL)
        station.expect("stay in offboard mode", 1, lambda: self.is_armed() and self.mode() is None)
        station.checks.remove(keep_alive)

    def mode(self) -> str | None:
        """None in offboard mode."""
        main, sub = (self.station.latest["HEARTBEAT"].custom_mode >> shift & 255 for shift in (16, 24))
        return None if main == _OFFBOARD else _MODES.get((main, sub), f"{main}.{sub}")

    def cut_motors(self) -> None:
        self.station.command("disarm", mavlink.MAV_CMD_COMPONENT_ARM_DISARM, 0, _FORCED)


class _ThroughPx4:
    """To its environment, a policy of rotor speeds. PX4 gets two frames a step, and the first lies halfway."""

    def __init__(self, pilot: OffboardPilot, rig: Rig, companion: Companion, env: Any) -> None:
        assert isinstance(pilot.station.bridge, Px4Bridge)
        self._pilot, self._bridge, self._rig, self._companion = pilot, pilot.station.bridge, rig, companion
        self.env, self._steps, self._dt = env, 0, _FRAMES_A_STEP / RATE
        self.failsafe: dict[str, Any] | None = None

    def __call__(self, observation: Array) -> Array:
        rig, now = self._rig, self._steps * self._dt
        if not self._steps:
            self._lead_in()
        self._steps += 1
        if not rig.wrecked:
            self._step(rig.reading(observation), functools.partial(self._fly, now))
            if self._steps % _STEPS_A_LOOK == 0:
                self._look(now)
        return 2 * np.array(self._bridge.throttles, dtype=np.float32) - 1

    def see_it_down(self) -> None:
        """The episode may be over before the failsafe is."""
        if (failsafe := self.failsafe) is None:
            return
        observation, end = simulator_of(self.env).observe()[0], self._rig.time + _TO_LAND
        while self._pilot.is_armed() and not self._rig.wrecked and self._rig.time < end:
            observation = self.env.step(self(observation))[0]
        failsafe["ending"] = "crashed" if self._rig.wrecked else "still flew" if self._pilot.is_armed() else "landed"

    def _lead_in(self) -> None:
        pilot, rig, companion = self._pilot, self._rig, self._companion
        place, trim = rig.stand(simulator_of(self.env)), simulator_of(self.env).telemetry().command[0]
        pilot.prepare()
        pilot.station.expect("answer its companion", 10, companion.connect)
        companion.telemetry.anchor(place)

        def hold() -> None:
            companion.listen()
            companion.command(trim)
            companion.flush(_TO_TAKE)

        pilot.hand_over(hold)
        pilot.events.take_off = rig.time
        pilot.say("Armed in offboard mode. A rig brings it to the start")
        rig.carry(self._dt)
        while rig.coming:
            self._frame()
            if len(rig.coming) % _FRAMES_A_STEP == 0:
                hold()
            if len(rig.coming) % (_FRAMES_A_STEP * _STEPS_A_LOOK) == 0:
                pilot.station.attend()
        pilot.say("Released: the policy flies")

    def _step(self, reading: list[float], between: Callable[[], None]) -> None:
        before = self._rig.latest
        halfway = [(old + new) / 2 for old, new in zip(before, reading, strict=True)]
        # The specific force is a mean over the whole step already, and an attitude has two signs.
        halfway[6:10], halfway[13:16] = _midway(before[6:10], reading[6:10]), reading[13:16]
        self._rig.coming.extend((halfway, reading))
        self._frame()
        between()
        self._frame()

    def _frame(self) -> None:
        """Sends one, and waits for its answer."""
        for wait in (self._bridge.serve, self._bridge.await_answer):
            while not wait():
                self._pilot.station.attend()

    def _fly(self, now: float) -> None:
        companion, clock = self._companion, self._rig.time
        if self.failsafe is not None:
            companion.listen()
            return
        companion.listen(_TO_SEND, lambda: companion.telemetry.time > clock - 1.5 / RATE)
        try:
            companion.fly(now, clock + 1 / RATE)
        except PolicyError as error:
            self._fail(f"the policy {error}", now)
        companion.flush(_TO_TAKE)

    def _look(self, now: float) -> None:
        self._pilot.station.attend()
        if (mode := self._pilot.mode()) is not None:
            failsafe = self.failsafe or self._fail("PX4 left offboard mode by itself", now)
            if failsafe["mode"] is None:
                failsafe |= {"mode": mode, "delay": now - failsafe["time"]}
                self._pilot.say(f"PX4's failsafe has taken over, in {mode} mode")

    def _fail(self, cause: str, now: float) -> dict[str, Any]:
        self.failsafe = {"cause": cause, "time": now, "mode": None, "delay": None, "ending": None}
        self._pilot.say(f"{cause[0].upper()}{cause[1:]}")
        return self.failsafe


def fly_policy(
    setup: session.Setup, entrant: Entrant, task: Mapping[str, Any], seed: int, *, window: bool = False
) -> PolicyResult:
    """`task` holds the environment's keywords. The policy is made for another environment than the one that flies."""
    briefing = QrbpEnv(**{"version": VERSION, **task, **entrant.interface})
    known, scores, flights = simulator_of(briefing).task, list[Score](), list[_ThroughPx4]()
    if known.context.plant.dt != _FRAMES_A_STEP / RATE:
        raise InputError(f"a policy flies through PX4 at dt = 0.01 s, and this one takes {known.context.plant.dt:g} s")
    rig = Rig(known.context.plant.vehicle, seed)

    def waiting() -> None:
        if setup.stopped():
            raise FlightEndedError("it was stopped")

    def guarded() -> contextlib.closing[GuardedPolicy]:
        return contextlib.closing(GuardedPolicy(lambda: entrant.factory(briefing), waiting))

    def script(pilot: OffboardPilot) -> None:
        def factory(env: Any) -> _ThroughPx4:
            flights.append(
                _ThroughPx4(pilot, rig, Companion(pilot.link, known.context, known.observation, policy), env)
            )
            return flights[0]

        shown: dict[str, Any] = {"render_mode": "human"} if window else {}
        scores.append(evaluate(factory=factory, name=f"{entrant.name} through PX4", seed=seed, **task, **shown))
        flights[0].see_it_down()
        if setup.own_log is not None:
            pilot.cut_motors()

    try:
        with guarded() as policy:
            ran = session.run(OffboardPilot, replace(setup, tune=setup.tune | OFFBOARD), rig, script)
    except FlightEndedError:  # while the policy was being made
        raise KeyboardInterrupt from None
    ran.figures["processor_time_a_frame"]["bridge"] += policy.seconds / max(ran.figures["frames"], 1)
    failsafe = flights[0].failsafe if flights else None
    faults = [*_told(failsafe), *filter(None, [ran.failure])]
    if not faults:
        try:
            with guarded() as policy:
                scores.append(evaluate(policy, name=entrant.name, seed=seed, **{**task, **entrant.interface}))
        except (PolicyError, FlightEndedError) as error:
            setup.tell(f"With no autopilot there is no score: {'the policy ' * isinstance(error, PolicyError)}{error}.")
    outcome = scores[0].outcomes[0] if scores else OUTCOMES[MISSED_GOAL]
    if faults:
        outcome = OUTCOMES[CRASH] if rig.wrecked else OUTCOMES[MISSED_GOAL] if outcome == OUTCOMES[SUCCESS] else outcome
    elif outcome != OUTCOMES[SUCCESS]:
        faults.append(f"through PX4 its outcome is {outcome}")
    summary = {"outcome": outcome, "faults": faults, "failsafe": failsafe}
    return PolicyResult(scores, summary | {"scores": [each.summary() for each in scores]} | ran.figures, ran.own_log)


def _told(failsafe: dict[str, Any] | None) -> list[str]:
    if failsafe is None:
        return []
    taken = "took over {delay:.2f} s later, in {mode} mode" if failsafe["mode"] else "had not yet taken over"
    ending = ", and the vehicle {ending}" if failsafe["ending"] else ""
    return [each.format(**failsafe) for each in ("after {time:.2f} s, {cause}", f"PX4's failsafe {taken}{ending}")]


def _midway(first: list[float], second: list[float]) -> list[float]:
    summed = np.add(first, np.copysign(1, np.dot(first, second)) * np.array(second))
    return list((summed / np.linalg.norm(summed)).tolist())
