"""What an episode asks: its keywords, rules, reward and outcomes."""
