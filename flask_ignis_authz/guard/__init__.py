"""Private. The pipeline, and the ways a Flask route comes to run it."""
