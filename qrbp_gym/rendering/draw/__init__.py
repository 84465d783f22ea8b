"""Drawing shapes, text and the vehicle."""
