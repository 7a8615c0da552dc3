"""A model with its posterior draws, and the results that each kind of model adds.

``base.Fit`` lists what a user can ask of any fit. ``regime``, ``hidden``, ``markov``, ``mixture`` and ``global_var``
hold its subclasses. Every other module does one job for these classes, in plain functions.
"""
