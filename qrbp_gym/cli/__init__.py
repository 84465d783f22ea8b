"""The `qrbp` command."""
