"""A policy as C99, from raw sensors to rotor speeds."""
