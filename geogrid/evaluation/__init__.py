"""Reading any fitted field: at sites or nodes, averaged over windows, and as random draws."""
