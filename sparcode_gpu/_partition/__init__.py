"""From a sparse graph to communities."""
