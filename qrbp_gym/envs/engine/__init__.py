"""The compiled program of an episode, and what runs it."""
