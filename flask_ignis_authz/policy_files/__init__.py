"""Reads and writes policy files, with no database.

``streams`` turns a file into lines of text, ``csv`` turns those into cells, ``columns`` orders them
by a header, and ``lines`` turns them into edges. No line is skipped silently, since it might be a
deny. ``plain_casbin`` says where Casbin would read a written file otherwise. ``people`` reads the
other kind of file: a sheet of people and their roles.
"""
