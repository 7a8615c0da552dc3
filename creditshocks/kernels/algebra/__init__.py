"""Factorisations, random variates and Gaussian regression."""
