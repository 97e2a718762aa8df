"""What is worked out from a result afterwards: its table of communities, its map, and labels for new rows."""
