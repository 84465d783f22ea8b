"""What is PX4's own: its simulator protocol, its parameters, and how it is started and commanded."""
