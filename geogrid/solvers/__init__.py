"""Solving, tuning and evaluating a model."""
