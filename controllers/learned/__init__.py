"""`learned`: a small network, and its shipped weights."""
