"""Kriging through time: its records, its fit and its estimator."""
