"""The physics, written once over CasADi symbols. It knows nothing of Gymnasium, pygame or files."""
