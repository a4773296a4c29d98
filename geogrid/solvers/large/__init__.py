"""The solvers for large data: overlapping patches, in one process or in tiles."""
