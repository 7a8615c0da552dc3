"""Which regime holds on each date. One rule a file."""
