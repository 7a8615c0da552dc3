"""What the chains saw of each mode while tuning."""

from creditshocks.arrays import Array, Vector
from creditshocks.kernels.records import Record


class ModeMap(Record):
    """A rule's *coordinates* are those of its own numbers that differ from one mode to another, such as a threshold."""

    # (mode,): the chance of aiming at it, and the number of draws that it was mapped from.
    share: Vector
    size: Vector
    # (mode, regime, time): the log-probability that the regime holds on each date.
    log_chances: Array
    # (mode, regime, equation x equation): the covariance of the standardised errors.
    covariance: Array
    # (mode, regime, coordinate), and (mode, regime, example, coordinate): a few of the draws themselves.
    coordinate_mean: Array
    coordinate_sd: Array
    coordinate_examples: Array
    # (mode, regime, equation x regressor): of the log of each coefficient's local variance.
    log_local_mean: Array
    log_local_sd: Array
