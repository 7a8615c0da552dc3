"""Economies whose answer is known, and how often a fit finds it. ``docs/trust.md`` has the results."""
