"""A real autopilot in the loop: ArduPilot's SITL, flying our plant."""
