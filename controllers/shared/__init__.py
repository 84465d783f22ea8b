"""What more than one policy uses."""
