"""Flying a policy through PX4's offboard mode. It knows only MAVLink and the plan, and it never arms."""
