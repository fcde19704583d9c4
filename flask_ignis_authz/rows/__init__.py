"""The app's own rows: their declared models, their domains and facts, and filters in SQL."""
