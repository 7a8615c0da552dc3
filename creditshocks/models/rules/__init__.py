"""The rules, which say which regime holds on each date. ``base`` has what a rule must do, ``abilities`` what it may."""
