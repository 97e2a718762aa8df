"""The two methods, and the steps that only one of them has."""
