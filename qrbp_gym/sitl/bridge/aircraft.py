"""The plant as an autopilot meets it: throttles in and sensors out, a frame of any length at a time."""

from collections import deque
from collections.abc import Callable, Sequence

import casadi as ca

from qrbp_gym.aliases import Array, Expr
from qrbp_gym.disturbances.actuators import Actuators
from qrbp_gym.disturbances.conditions import Conditions
from qrbp_gym.disturbances.randomisation import DomainRandomiser
from qrbp_gym.disturbances.rng import CounterRng, seed_digits
from qrbp_gym.disturbances.sensors import Sensors, signals
from qrbp_gym.disturbances.settings import PARAMETER, Settings, tables
from qrbp_gym.disturbances.starts import Starts
from qrbp_gym.disturbances.wind import WindModel
from qrbp_gym.envs.seeds import seed_array
from qrbp_gym.envs.task import outcomes
from qrbp_gym.kernels.language.program import Program
from qrbp_gym.kernels.runtime.kernel import Kernel
from qrbp_gym.kernels.runtime.machine import Machine
from qrbp_gym.plant import rotations
from qrbp_gym.plant.airframe import ATTITUDE, BODY_RATES, GRAVITY, POSITION, VELOCITY
from qrbp_gym.plant.catalogue import DEFAULT_PLANT, flown_model
from qrbp_gym.plant.integrator import Integrator
from qrbp_gym.plant.model import INDUCED_VELOCITIES, MAX_PHYSICS_STEP, ROTOR_SPEEDS, Loads, substeps
from qrbp_gym.plant.parts import ground
from qrbp_gym.plant.symbolic import clip
from qrbp_gym.sitl.bridge import site
from qrbp_gym.vehicle.description import Vehicle

TICK = MAX_PHYSICS_STEP
"""The wind and the sensors' noise change this often, as in an environment, so no frame rate averages them away."""

TRUTH = {
    "position": 3,
    "velocity": 3,
    "attitude": 4,
    "body_rates": 3,
    "rotor_speeds": 4,
    "command": 4,
    "thrust": 1,
    "aerodynamic_force": 3,
    "shaft_power": 1,
    "wind": 3,
}
"""The parts of a row of `Aircraft.truth`, named as in a flight log."""

# Seconds within which a gust or a failure with no time of its own is drawn: about one circuit.
_EVENTS_WITHIN = 180.0
_ROUNDING = 1e-9


class Aircraft:
    """It starts on its feet at the origin, with its belly toward x. `ticked` is called at the start and each `TICK`."""

    def __init__(self, vehicle: Vehicle, conditions: Conditions, seed: int) -> None:
        self.vehicle, self.conditions, self.seed = vehicle, conditions, seed
        self.ticked: Callable[[], None] = lambda: None
        self._seed = seed_digits(seed_array(seed, 1))
        self._machine = machine = Machine(Kernel.of(_program(vehicle), batch=False), 1)
        for name, table in tables(conditions, Starts()).items():
            machine.retable(name, table)
        self._begin, self._frame, self._tick, self._report = map(machine.entry, ("begin", "frame", "tick", "report"))
        self._inputs, self._readings, self._wrecked = (
            machine.ports[name][0] for name in ("inputs", "readings", "wrecked")
        )
        self.restart()

    def restart(self) -> None:
        """With the same draws as before, so that two tunings meet the same weather."""
        self.time, self._next_tick = 0.0, TICK
        self._under_way: deque[tuple[float, Sequence[float]]] = deque()
        self._latest: Sequence[float] = ()
        self._inputs[1:] = 0
        self._machine.set("seed", self._seed)
        self._begin()
        # Frames differ in length, so the delays that were drawn are kept by the clock, in `step`.
        self._action_delay, self._sensor_delay = (
            float(self._machine.get(PARAMETER + name)[0, 0]) for name in ("action_delay", "sensor_delay")
        )
        self._machine.set(PARAMETER + "action_delay", 0)
        self._sensed: deque[tuple[float, list[float]]] = deque([(0.0, self._readings.tolist())])
        self.ticked()

    def step(self, seconds: float, throttles: Sequence[float]) -> list[float]:
        """From each rotor's share of its top speed to a reading, in our frames.

        That is the position, velocity, attitude, body rates and specific force, then the equivalent airspeed along the
        nose, and then a battery's voltage and current.
        """
        under_way, count = self._under_way, 1 if seconds <= TICK else substeps(seconds)
        if throttles != self._latest:  # an autopilot's loop is slower than its frames
            self._latest = throttles
            under_way.append((self.time + self._action_delay - _ROUNDING, throttles))
        self._inputs[0] = part = seconds / count
        for _ in range(count):
            while under_way and under_way[0][0] <= self.time:
                self._inputs[1:] = under_way.popleft()[1]
            self._frame()
            self.time += part
            if self.time + _ROUNDING >= self._next_tick:
                self._next_tick += TICK
                self._tick()
                self.ticked()
        sensed = self._sensed
        sensed.append((self.time + self._sensor_delay - _ROUNDING, self._readings.tolist()))
        while len(sensed) > 1 and sensed[1][0] <= self.time:
            sensed.popleft()
        return sensed[0][1]

    @property
    def wrecked(self) -> bool:
        return bool(self._wrecked[0])

    def truth(self) -> Array:
        self._report()
        return self._machine.ports["truth"][0].copy()  # type: ignore[no-any-return]


def pitot(attitude: Expr, velocity: Expr, wind: Expr) -> Expr:
    """The true airspeed that a tube along the nose feels."""
    return ca.fmax(ca.dot(rotations.matrix(attitude)[:, 0], velocity - wind), 0)


def _program(vehicle: Vehicle) -> Program:
    program = Program()
    flight = _Flight(program, vehicle)
    for name, stages in (("begin", flight.begin), ("frame", flight.frame), ("tick", flight.tick)):
        with program.entry(name):
            stages()
    with program.entry("report"):
        program.write("truth", flight.truth(), "float64")
    return program


class _Flight:
    def __init__(self, program: Program, vehicle: Vehicle) -> None:
        self._program, self._has_battery = program, vehicle.battery is not None
        self._equivalent = program.constant(site.equivalent(vehicle.air_density))
        # An autopilot stands for half a minute before it arms.
        flown = flown_model(vehicle.replace(frame=vehicle.frame.replace(static_friction=True)), DEFAULT_PLANT)
        standing = ca.DM.zeros(INDUCED_VELOCITIES.stop)
        standing[2], standing[ATTITUDE] = ground.resting_altitude(flown.body), rotations.from_euler(0, ca.pi / 2, 0)
        self._model, self._start = program.constant((flown, flown.charged(standing.full().ravel())))
        self._ticks, self._wrecked = program.state("ticks"), program.state("wrecked")
        self._command = program.state("command", 4)
        rng, self._settings = CounterRng(program, self._ticks), Settings(program, varied=True)
        self._integrator = Integrator(program, self._model, TICK)
        self._wind_model = WindModel(program, rng, self._settings, _EVENTS_WITHIN)
        self._sensors = Sensors(program, rng, self._settings, TICK)
        self._sensors.allocate()
        self._actuators = Actuators(program, rng, self._settings, TICK, _EVENTS_WITHIN)
        self._randomiser = DomainRandomiser(rng, self._settings, vehicle)

    def begin(self) -> None:
        program, given = self._program, self._settings.read()
        program.assign((self._ticks, 0), (self._wrecked, 0), (self._command, 0))
        self._randomiser.begin(given)
        self._sensors.begin(given)
        self._wind_model.begin(given, self._start)
        self._actuators.begin(given, self._command)
        self._integrator.begin(self._start, self._actuators.applied, self._wind_model.wind, self._randomiser.variation)
        self._sense()

    def frame(self) -> None:
        program, model, state = self._program, self._model, self._integrator.state
        inputs = program.read("inputs", 5, "float64")
        program.assign((self._command, clip(inputs[1:], 0, 1) * model.max_speed))
        self._actuators.advance(self._command, (self._ticks + 0.5) * TICK)
        arriving = program.let(ca.if_else(outcomes.on_feet(model.body, state), 0, ca.norm_2(state[VELOCITY])))
        blown_up = self._integrator.advance(
            self._actuators.applied, self._wind_model.wind, self._randomiser.variation, self._wrecked, dt=inputs[0]
        )
        program.assign((self._wrecked, self._wrecked + blown_up + outcomes.crashes(model.body, state, arriving) > 0))
        with program.when(self._wrecked):  # it lies still, and its sensors say so
            program.assign(
                *((state[part], 0) for part in (VELOCITY, BODY_RATES, ROTOR_SPEEDS)),
                (self._integrator.specific_force, GRAVITY * rotations.matrix(state[ATTITUDE])[2, :].T),
            )
        self._sense()

    def tick(self) -> None:
        self._program.assign((self._ticks, self._ticks + 1))
        self._wind_model.advance(self._integrator.state, self._ticks * TICK, ca.SX(TICK))

    def truth(self) -> Expr:
        state, loads = self._integrator.state, self._loads()
        force = rotations.matrix(state[ATTITUDE]) @ loads.aerodynamic_force
        moving = state[POSITION.start : ROTOR_SPEEDS.stop]
        return ca.vertcat(moving, self._command, loads.thrust, force, loads.shaft_power, self._wind_model.wind)

    def _sense(self) -> None:
        state = self._integrator.state
        measured = self._sensors.measure(signals(state, self._integrator.specific_force, state[ROTOR_SPEEDS]))
        battery = ca.vertcat(self._loads().voltage, self._loads().current) if self._has_battery else ca.SX(0, 1)
        airspeed = self._equivalent * pitot(measured["attitude"], measured["velocity"], self._wind_model.wind)
        moving = (each for name, each in measured.items() if name != "rotor_speeds")
        self._program.write("readings", ca.vertcat(*moving, airspeed, battery), "float64")
        self._program.write("wrecked", self._wrecked, "float64")

    def _flow(self) -> Expr:
        state = self._integrator.state
        return rotations.matrix(state[ATTITUDE]).T @ (state[VELOCITY] - self._wind_model.wind)

    def _loads(self) -> Loads:
        command = ca.if_else(self._wrecked, 0, self._actuators.applied)
        return self._model.loads(self._integrator.state, command, self._flow(), self._randomiser.variation)
