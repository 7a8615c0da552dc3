"""Each rule's steps in the sweep, one rule a file. ``steps`` says what the sweep asks of a rule."""
