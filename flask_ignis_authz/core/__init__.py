"""The model: names, edges, the decision rule, and the settings and protocols that all parts share.

It uses only the standard library, and does no I/O.
"""
