"""The paper's stability analysis."""
