"""All that a policy may know: its briefing beforehand, and its observations in flight."""
