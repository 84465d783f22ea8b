"""The weather, the sensors' errors and the vehicle's imperfections. Each can be set by itself."""

from pathlib import Path
from typing import Annotated, Any, ClassVar

import pydantic

from qrbp_gym.files.catalogue import Catalogue
from qrbp_gym.files.document import Document, Name, Range, Section, between

MAX_GUSTS, MAX_DELAY, MAX_SENSOR_DELAY = 16, 0.2, 0.1

Health = Annotated[float, between(0, 1)]
Heading = Annotated[float, between(-6.2832, 6.2832)]
Delay = float | tuple[float, float]


def _seconds(most: float) -> pydantic.BeforeValidator:
    def checked(delay: Any) -> Any:
        ends = delay if isinstance(delay, list | tuple) and len(delay) == 2 else (delay, delay)
        if not all(type(end) in (int, float) and 0 <= end <= most for end in ends):
            raise ValueError(f"should be from 0 to {most:g} s, or [low, high] within that")
        if ends[0] > ends[1]:
            raise ValueError("the low end should come first")
        return delay

    return pydantic.BeforeValidator(checked)


class SensorErrors(Section):
    """Standard deviations on each axis, in m, m/s, rad, rad/s and m/s²."""

    position: float = between(0, 100, default=0.0)
    velocity: float = between(0, 100, default=0.0)
    attitude: float = between(0, 0.5, default=0.0)
    body_rates: float = between(0, 10, default=0.0)
    specific_force: float = between(0, 100, default=0.0)


class Gust(Section):
    """A 1 − cos gust, peaking at `speed` along `heading` and `updraft` upward.

    A `start` or `heading` left out is drawn for each episode.
    """

    speed: float = between(0, 50, default=0.0)
    updraft: float = between(-50, 50, default=0.0)
    duration: float = between(0.02, 600, default=1.0)
    start: Annotated[float, between(0, 600)] | None = None
    heading: Heading | None = None


class RotorFailure(Section):
    """From `time` on, a rotor keeps only `health` of its static thrust, in this share of episodes.

    A `rotor` or `time` left out is drawn for each episode.
    """

    rotor: Annotated[int, between(1, 4)] | None = None
    time: Annotated[float, between(0, 1200)] | None = None
    health: Health = 0.0
    probability: float = between(0, 1, default=1.0)


Factor = Annotated[float, between(0, 10)]
Addition = Annotated[float, between(-30, 30)]


class ObliqueRanges(Section):
    """The ranges from which the rotors' terms in oblique flow are drawn. Two are factors, and three are added."""

    in_plane_force: Range[Factor] = (1.0, 1.0)
    rolling_moment: Range[Factor] = (1.0, 1.0)
    pitching_moment: Range[Annotated[float, between(-1, 1)]] = (0.0, 0.0)
    edgewise_thrust: Range[Addition] = (0.0, 0.0)
    edgewise_torque: Range[Addition] = (0.0, 0.0)


class Conditions(Document):
    """What a flight meets beyond the nominal vehicle in still air. With no arguments it is calm.

    - `wind_speed` (m/s) blows toward `wind_heading` (rad from x toward y), drawn per episode if left out.
    - `turbulence` is W20 of the low-altitude Dryden model: the wind at 20 ft that sets its strength.
    - `gusts` is a list of up to 16 tables: `speed`, `updraft`, `duration`, `start`, `heading`.
    - `noise` (drawn each step) and `bias` (each episode) are tables of standard deviations: `position`,
      `velocity`, `attitude`, `body_rates`, `specific_force`.
    - `action_delay` and `sensor_delay` are the latencies of the commands and of every measurement, in seconds. Each is
      a number, or `[low, high]` to draw it per episode.
    - `rotor_health` is the share of its static thrust that each motor keeps. `rotor_failure` is a table of the `rotor`
      that fails in flight, the `time`, its `health` from then on, and the `probability`.
    - Each `*_spread` is the half-width of a uniform factor, drawn per episode: 0.05 is ±5%.
    - `motor_derating` is the most by which the motors fall short of their datasheet, and `oblique` a table of ranges
      for the rotors' terms in oblique flow. Both leave a vehicle without those keys alone.

    Examples:
        >>> breezy = qrbp_gym.Conditions(wind_speed=3, wind_heading=0, noise={"position": 0.05})
        >>> env = gym.make("QRBP/Hover-v2", conditions=breezy).unwrapped
        >>> _ = env.reset(seed=0)
        >>> env.wind.round(2).tolist()
        [3.0, 0.0, 0.0]
    """

    FORMAT_VERSION: ClassVar[int] = 3

    name: Name = "custom"
    wind_speed: float = between(0, 50, default=0.0)
    wind_heading: Heading | None = None
    turbulence: float = between(0, 50, default=0.0)
    action_delay: Annotated[Delay, _seconds(MAX_DELAY)] = 0.0
    sensor_delay: Annotated[Delay, _seconds(MAX_SENSOR_DELAY)] = 0.0
    rotor_health: tuple[Health, Health, Health, Health] = (1.0, 1.0, 1.0, 1.0)
    mass_spread: float = between(0, 0.5, default=0.0)
    inertia_spread: float = between(0, 0.5, default=0.0)
    wing_spread: float = between(0, 0.5, default=0.0)
    rotor_spread: float = between(0, 0.5, default=0.0)
    motor_derating: float = between(0, 0.9, default=0.0)
    oblique: ObliqueRanges = ObliqueRanges()
    noise: SensorErrors = SensorErrors()
    bias: SensorErrors = SensorErrors()
    gusts: tuple[Gust, ...] = pydantic.Field(default=(), max_length=MAX_GUSTS)
    rotor_failure: RotorFailure | None = None


DEFAULT_CONDITIONS = "calm"
CONDITIONS = Catalogue("conditions", Conditions, Path(__file__).parent / "presets")
