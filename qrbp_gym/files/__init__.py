"""Reading what users hand in, and writing files whole or not at all."""
