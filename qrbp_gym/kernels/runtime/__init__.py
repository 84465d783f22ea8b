"""Running compiled programs: their memory and their threads."""
