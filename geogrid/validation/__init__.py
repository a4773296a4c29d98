"""Checks of a method on data that it has not seen."""
