"""Kernels for a finished posterior: simulation, impulse responses, conditional forecasts and sign restrictions."""
