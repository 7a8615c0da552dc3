"""What numba is told of arithmetic, however a kernel is compiled."""

# Sums may be reordered, which lets loops vectorise. Infinities and NaNs keep their meaning, and division by zero gives
# one.
ARITHMETIC = {"error_model": "numpy", "fastmath": {"reassoc", "contract"}}
