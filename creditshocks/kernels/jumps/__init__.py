"""Metropolis-Hastings jumps between the modes of a regime model.

A jump goes from an *origin* to a *target* on a map of the modes. The map describes a state as its mode's typical one
plus *noise*, and the jump keeps that noise: the rule's parameters, each date's regime and the volatility are all
*carried* to the same place in the target. The VARs are then refitted. The test gives each mode its right weight however
rough the map is. The map only decides how often a jump succeeds.
"""
