"""The `sparcode` command."""
