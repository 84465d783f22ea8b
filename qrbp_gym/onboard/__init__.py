"""All that a policy may know: its context beforehand, and its observations in flight."""
