"""Unconditional and conditional forecasts, structural scenarios and growth at risk."""
