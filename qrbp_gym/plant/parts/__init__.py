"""The parts of a vehicle: rotors, motors, wings and feet."""
