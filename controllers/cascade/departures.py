"""Where our cascade departs from the law as printed."""

from collections.abc import Mapping
from dataclasses import dataclass

from qrbp_gym.errors import InputError, unknown_name


@dataclass(frozen=True, kw_only=True)
class Departures:
    """Set one to False to fly that part as the paper prints it, and measure what it buys.

    Examples:
        >>> as_printed = qrbp_gym.Departures(pitch_guard=False)
        >>> policy = qrbp_gym.make_policy("feedforward", gym.make("QRBP/Hover-v2"), departures=as_printed)
    """

    gain_schedule: bool = True
    """Divide the pitch gain by G, since pitching changes the lift as well as turning the thrust."""

    pitch_guard: bool = True
    """Keep the pitch command near the plan's where the wanted thrust is small, reversed, or in a stall."""

    side_schedule: bool = True
    """Slow the sideways loop on the wing, where only the rotors' weak torque rolls the vehicle."""

    plan_rates: bool = True
    """Take attitude rates from the plan, not by differentiating the command."""

    inflow_allocation: bool = True
    """Let the allocator know the rotors' inflow, where Remark 3 keeps the coefficients of hover."""

    whole_force_roll: bool = True
    """Take roll from the whole force needed, not from the thrust's vertical part."""

    thrust_projection: bool = True
    """Command the part of the wanted thrust that lies along the nose, not its magnitude."""

    moment_feedforward: bool = True
    """Cancel the aerodynamic moment along the plan, which Remark 2 neglects."""

    rotor_dynamics: bool = True
    """Allow for the motors' lag, and for the torque of spinning the rotors up."""

    moment_priority: bool = True
    """When rotors saturate, give up thrust before moments instead of clipping each rotor."""


def as_departures(given: object) -> Departures:
    if isinstance(given, Departures):
        return given
    if not isinstance(given, Mapping):
        raise InputError(f"departures should be a qrbp_gym.Departures or a dict, not {type(given).__name__}")
    for name in given:
        if name not in vars(Departures()):
            raise unknown_name("departure", name, vars(Departures()))
    return Departures(**given)
