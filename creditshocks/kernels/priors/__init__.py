"""The updates that belong to one prior."""
