"""The registry of missions, one TOML file each, and their stored plans."""
