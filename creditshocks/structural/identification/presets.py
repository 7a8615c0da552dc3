"""The sign restrictions of Fadejeva, Feldkircher and Reininger (2014)."""

from creditshocks.structural.identification.restrictions import Sign, Signs


def five_shocks(*, output: str, inflation: str, short_rate: str, lending_rate: str, credit: str) -> Signs:
    """Sign restrictions for five adverse shocks, which hold on impact and one period later.

    ================  ======  =========  ==========  ============  ======  ======  ======================
    shock             output  inflation  short rate  lending rate  credit  margin  on impact
    ================  ======  =========  ==========  ============  ======  ======  ======================
    monetary policy   down    down       up                        down    down
    aggregate supply  down    up                                   down            output falls more
    aggregate demand  down    down       down        down          down*           output falls more
    credit demand     down*   down       down        down          down            credit falls more
    credit supply     down                           up            down    up      credit falls more
    ================  ======  =========  ==========  ============  ======  ======  ======================

    The margin is the lending rate less the short rate, and a star means one period later only. "Falls more" compares
    signed responses, so it also holds when the other series rises.

    Parameters
    ----------
    output, inflation, short_rate, lending_rate, credit
        The names of the series. Output and credit must share their units, and so must the two rates.

    References
    ----------
    Fadejeva, Feldkircher and Reininger (2014), International transmission of credit shocks: evidence from global vector
    autoregression model, table 3.

    Examples
    --------
    >>> signs = cs.five_shocks(output="y", inflation="Dp", short_rate="stir", lending_rate="lr", credit="dc")
    >>> list(signs.restrictions)[-2:]
    ['credit demand', 'credit supply']
    """
    margin = {lending_rate: 1, short_rate: -1}
    output_more, credit_more = (Sign({output: 1, credit: -1}, sign, horizons=0) for sign in "-+")
    slump = {inflation: "-", short_rate: "-", lending_rate: "-"}
    restrictions = {
        "monetary policy": [{output: "-", inflation: "-", short_rate: "+", credit: "-"}, Sign(margin, "-")],
        "aggregate supply": [{output: "-", inflation: "+", credit: "-"}, output_more],
        "aggregate demand": [{output: "-", **slump}, Sign(credit, "-", horizons=[1]), output_more],
        "credit demand": [{credit: "-", **slump}, Sign(output, "-", horizons=[1]), credit_more],
        "credit supply": [{output: "-", lending_rate: "+", credit: "-"}, Sign(margin, "+"), credit_more],
    }
    return Signs(restrictions, horizons=1)
