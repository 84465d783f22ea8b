"""Files that other programs read and write: tables of a trajectory, and ground stations' missions."""
