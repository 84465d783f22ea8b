"""Stretches of flight that need no optimiser."""
