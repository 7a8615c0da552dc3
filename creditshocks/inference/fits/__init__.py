"""A model with its posterior draws, and the results that each kind of model adds."""
