"""All that makes a flight other than nominal: wind, sensor and actuator errors, and domain randomisation."""
