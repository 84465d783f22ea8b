"""From a propeller's tables, in any of their forms, to the rotor model."""
