"""Explanations and listings, worked out from edges."""
