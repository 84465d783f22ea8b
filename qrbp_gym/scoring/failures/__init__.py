"""Why flights failed: what was measured before each failure, in words, and what the failures share."""
