"""Stretches of flight that need no optimiser, and the flights joined from them."""
