"""The built-in policies, a folder each, and the action modes that they and the environments share."""
