"""Flying policies and scoring them."""
