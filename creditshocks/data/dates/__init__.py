"""Dates: as cells and labels spell them, and as the periods of a sample follow each other."""
