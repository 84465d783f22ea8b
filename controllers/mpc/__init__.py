"""`mpc`: nonlinear model predictive control."""
