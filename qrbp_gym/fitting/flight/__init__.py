"""From flight logs to a vehicle's parameters."""
