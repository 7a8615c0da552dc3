"""Each volatility's step in the sweep, one volatility a file. ``scales`` says what the sweep asks of one."""
