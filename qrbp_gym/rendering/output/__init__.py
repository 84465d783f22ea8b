"""Where frames go: a window, a GIF or an environment."""
