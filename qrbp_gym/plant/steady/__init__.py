"""Steady flight: trim, the transition corridor, and the reduced model."""
