"""One effect under variants of a model."""
