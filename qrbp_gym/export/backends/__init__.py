"""A program's `Listing` in other languages. Nothing here knows what the program is for."""
