"""Private. Enforcers on pycasbin, and their pool."""
