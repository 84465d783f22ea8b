"""Fitting the rotor and wing models to measured tables."""
