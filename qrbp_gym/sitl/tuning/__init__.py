"""An autopilot's parameters, worked out from a vehicle."""
