"""Solutions on the nodes of a grid, by the shortcuts that each solver allows."""
