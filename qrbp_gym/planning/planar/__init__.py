"""The paper's minimum-time planner, in one vertical plane."""
