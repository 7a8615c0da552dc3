"""The updates of a volatility's path and parameters."""
