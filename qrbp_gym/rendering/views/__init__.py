"""The views of a frame, and where each goes."""
