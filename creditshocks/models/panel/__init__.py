"""Panels of VARs, in which each country is shrunk towards a typical economy. :mod:`.model` is the way in."""
