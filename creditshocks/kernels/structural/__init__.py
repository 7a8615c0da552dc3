"""Paths, histories and rotations of a finished posterior."""
