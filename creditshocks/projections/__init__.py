"""Local projections: impulse responses from one regression for each horizon, with no VAR."""
