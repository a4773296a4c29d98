"""Surfaces, projections, strain algebra, frames, normal gravity and units."""
