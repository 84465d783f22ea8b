"""Drawing flights."""
