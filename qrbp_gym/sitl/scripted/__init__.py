"""A scripted flight, from arming to its score."""
