"""Serving the plant to an autopilot."""
