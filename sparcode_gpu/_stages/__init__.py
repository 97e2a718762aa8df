"""One module per stage, each written once against a backend's array namespace."""
