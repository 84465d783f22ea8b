"""Missions, and the planner that turns them into references."""
