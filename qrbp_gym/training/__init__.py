"""Training the `learned` policy."""
