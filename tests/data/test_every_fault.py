"""When several things are wrong in the same way, one error names them all."""

import io

import numpy as np
import pytest

import creditshocks as cs
from creditshocks.errors import DataError, SpecificationError
from tests.economies import credit

DATA = credit(60)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"data": DATA.assign(a=np.nan, b=np.nan)}, "Columns 'a', 'b' of `data` have no values"),
        ({"data": DATA.drop(["1965Q1", "1968Q1"])}, "1965Q1 is missing .* More gaps follow 1967Q4"),
        ({"data": DATA, "exog": DATA.assign(a=0.0, b=0.0)[["a", "b"]], "trend": "n"}, "'a', 'b' of `exog` are zero"),
    ],
)
def test_a_models_data(arguments, message):
    with pytest.raises(DataError, match=message):
        cs.VAR(lags=1, **arguments)


def test_a_files_names():
    with pytest.raises(DataError, match=r"names 'a' in .* 'b' in .* are used twice"):
        cs.read_series(io.StringIO("date,a,a,b,b\n1990Q1,1.5,2.5,3.5,4.5\n1990Q2,2.5,3.5,4.5,5.5\n"))


def test_the_options_of_a_calibration():
    model = cs.VAR(DATA, 1, prior=cs.priors.Conjugate())
    with pytest.raises(SpecificationError, match="`chains`, `omit` do not apply"):
        cs.diagnostics.calibrate(model, chains=2, omit="all")
