"""`feedforward`, `perturbed-feedforward` and `feedback`: the paper's cascade."""
