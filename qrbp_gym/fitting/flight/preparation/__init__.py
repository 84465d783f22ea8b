"""From a recording to signals on one clock, which agree with each other."""
