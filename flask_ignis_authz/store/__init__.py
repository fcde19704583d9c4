"""Private. The policy's tables, and every read and write of them, through SQLAlchemy."""
