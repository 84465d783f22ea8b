"""When each part of a scripted flight began."""

from dataclasses import dataclass, field


@dataclass
class FlightEvents:
    """In seconds of the vehicle's time, or None for what never happened."""

    take_off: float | None = None
    hover: float | None = None
    departure: float | None = None
    forward: float | None = None
    """The autopilot's word that it flies as a plane."""
    back: float | None = None
    descent: float | None = None
    disarmed: float | None = None
    waypoints: dict[int, float] = field(default_factory=dict)
    said: list[str] = field(default_factory=list)
    """The autopilot's messages."""
    unknown_parameters: list[str] = field(default_factory=list)
