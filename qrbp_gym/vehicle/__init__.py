"""Vehicle descriptions, and the ones that ship."""
