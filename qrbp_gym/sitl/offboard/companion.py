"""The program of a companion computer: PX4's messages in, a policy between, and setpoints out."""

import time
from collections.abc import Callable

import numpy as np

from qrbp_gym.aliases import Array
from qrbp_gym.export.c.flight_program import FlightProgram, Subject
from qrbp_gym.kernels.runtime.kernel import Kernel
from qrbp_gym.kernels.runtime.machine import Machine
from qrbp_gym.onboard.context import PolicyContext
from qrbp_gym.sitl.offboard import rate_loop
from qrbp_gym.sitl.offboard.link import Link, parameter_value
from qrbp_gym.sitl.offboard.telemetry import STREAMS, Telemetry

# Microseconds. It is as often as PX4 has news.
_STREAM_EVERY = 2000


class Companion:
    """Its owner keeps the time, and calls `fly` each step. Arming, and entering offboard mode, are left to a pilot.

    If the policy raises, nothing is sent, and so PX4's own failsafe takes over.
    """

    def __init__(self, link: Link, context: PolicyContext, observation: str, policy: Callable[[Array], Array]) -> None:
        self._link, self._policy, self._max_speed = link, policy, float(context.model.max_speed)
        self.telemetry = Telemetry(self._max_speed, context.plant.vehicle.motor.time_constant, context.plant.dt)
        # The two ends of an exported network: sensors to an observation, and an action to rotor speeds.
        machine = Machine(Kernel.of(FlightProgram(Subject(context, None, observation=observation)), batch=False), 1)
        self._machine, self._observe, self._act = machine, machine.entry("observe"), machine.entry("act")
        self._values: dict[str, float] = {}
        self._loop: rate_loop.RateLoop | None = None
        self._pings = self._answered = 0

    def connect(self) -> bool:
        """Asks PX4 for what is still missing. Returns whether nothing is."""
        self.listen()
        missing = [name for name in rate_loop.PARAMETERS if name not in self._values]
        for name in missing:
            self._link.ask_parameter(name)
        for name in () if self.telemetry.is_complete else STREAMS:
            self._link.ask_stream(name, _STREAM_EVERY)
        self._loop = None if missing or not self.telemetry.is_complete else rate_loop.RateLoop(self._values)
        return self._loop is not None

    def listen(self, seconds: float = 0.0, until: Callable[[], bool] = lambda: True) -> None:
        """Takes what has come, and waits so long for `until`."""
        end, wait = time.monotonic() + seconds, 0.0
        while True:
            for message in self._link.receive(wait):
                if (kind := message.get_type()) == "PARAM_VALUE":
                    self._values[message.param_id] = parameter_value(message)
                elif kind == "PING" and message.target_system:
                    self._answered = message.seq
                else:
                    self.telemetry.take(message)
            if until() or (wait := end - time.monotonic()) <= 0:
                return

    def fly(self, plan_time: float, clock: float) -> None:
        """The step at this time of the plan, which will reach the motors at this time of PX4's."""
        ports = self._machine.ports
        ports["sensors"][0, 0], ports["sensors"][0, 1:] = plan_time, self.telemetry.sensed_at(clock)
        self._observe()
        ports["action"][0] = np.clip(self._policy(ports["observation"][0]), -1, 1)
        self._act()
        self.command(ports["rotor_speeds"][0])

    def command(self, rotor_speeds: Array) -> None:
        if self._loop is None:
            raise RuntimeError("call connect() until it is true")
        self._link.send_rates(*self._loop.setpoint(rotor_speeds / self._max_speed, self.telemetry.gyro))

    def flush(self, seconds: float) -> None:
        """Waits until PX4 has taken the setpoint. Only a simulation, whose clock can be held, needs this."""
        self._pings += 1
        self._link.ping(self._pings)
        self.listen(seconds, lambda: self._answered == self._pings)
