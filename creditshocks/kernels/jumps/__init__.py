"""Metropolis-Hastings jumps between the modes of a regime model.

A jump goes from an *origin* to a *target* on a map of the modes. A rule proposes its own new state with the kernels of
``proposals``, and ``acceptance`` refits the VARs to it and makes the test. That test gives each mode its right weight
however rough the map is. The map only decides how often a jump succeeds.
"""
