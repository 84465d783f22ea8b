"""A real autopilot in the loop: the SITL of ArduPilot or of PX4, flying our plant."""
