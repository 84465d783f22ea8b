"""What any autopilot must be told of a vehicle."""
