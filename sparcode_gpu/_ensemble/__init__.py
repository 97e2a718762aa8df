"""Stage 3, ensemble: partitions at all resolutions, and how firm each is."""
