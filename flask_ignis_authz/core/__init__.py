"""Private. Names, edges and decisions, on the standard library alone."""
