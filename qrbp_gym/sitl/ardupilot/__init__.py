"""What is ArduPilot's own: its JSON physics interface, its parameters, and how it is started and commanded."""
