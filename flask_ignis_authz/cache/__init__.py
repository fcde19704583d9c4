"""Private. Rules cached in the process and in Redis."""
