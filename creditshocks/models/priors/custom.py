"""A prior that the user writes in PyMC."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from creditshocks.arrays import Array
from creditshocks.compat import interpreted
from creditshocks.data.sample import Sample
from creditshocks.errors import SpecificationError
from creditshocks.inference.specification import storable
from creditshocks.lazy import Tensor, pm, pt
from creditshocks.models.named import to_lags
from creditshocks.models.priors.base import Prior, checked_prior
from creditshocks.models.priors.normal_gamma import DEFAULT_PRIOR
from creditshocks.models.priors.parameters import Parameters, Structure

# In the order in which they are made.
_NAMED = ("covariance", "lag_coefs", "exog_coefs")


@storable
@dataclass(frozen=True, kw_only=True)
class Custom(Prior):
    """Your own PyMC variables for the coefficients or the covariance, in the data's units. NUTS samples them.

    Each function runs inside the model, so it can use its dimensions, and returns a tensor. It may take, by name, the
    variables above it in this list. In a model with regimes those have a leading regime axis, and a result without one
    is shared by the regimes. Coefficients in ``zero`` are zero whatever it returns.

    Parameters
    ----------
    covariance : function, optional
        Returns (equation, series).
    lag_coefs : function, optional
        Returns (lag, equation, series).
    exog_coefs : function, optional
        Returns (equation, term).
    base
        The prior on whatever has no function.

    References
    ----------
    Villani (2009), Steady-state priors for vector autoregressions, Journal of Applied Econometrics 24.

    Examples
    --------
    >>> import pymc as pm
    >>> def constant(lag_coefs):
    ...     mean = pm.Normal("steady_state", [3.0, 2.0], [0.5, 0.25], dims="series")
    ...     return (mean - lag_coefs.sum(axis=0) @ mean)[:, None]
    >>> model = cs.VAR(cs.datasets.us_credit()[["gdp", "inflation"]], 2, prior=cs.priors.Custom(exog_coefs=constant))
    >>> model.pymc_model.named_vars_to_dims["steady_state"]
    ('series',)
    """

    covariance: Callable[..., Tensor] | None = None
    lag_coefs: Callable[..., Tensor] | None = None
    exog_coefs: Callable[..., Tensor] | None = None
    base: Prior = DEFAULT_PRIOR

    def __post_init__(self) -> None:
        if isinstance(checked_prior(self.base), Custom) or not self.written:
            raise SpecificationError(f"Give `Custom` a function for one of {', '.join(_NAMED)}, on a `base` of ours.")
        for name, write in self.written.items():
            if not callable(write):
                raise SpecificationError(f"`{name}` must be a function that makes PyMC variables, not {write!r}.")
            earlier = _NAMED[: _NAMED.index(name)]
            for argument in inspect.signature(write).parameters.values():
                if argument.name not in earlier and argument.default is argument.empty:
                    known = " and ".join(f"`{one}`" for one in earlier) or "nothing"
                    raise SpecificationError(
                        f"The function for `{name}` takes `{argument.name}`, and can take {known}."
                    )
        vars(self).update(own_lag=self.base.own_lag, proper=self.base.proper)

    @property
    def written(self) -> dict[str, Callable[..., Tensor]]:
        return {name: getattr(self, name) for name in _NAMED if getattr(self, name) is not None}

    def bind(self, sample: Sample, structure: Structure) -> Parameters:
        return CustomParameters(sample, self, structure)

    def with_own_lag(self, own_lag: float | Mapping[str, float]) -> Prior:
        return replace(self, base=self.base.with_own_lag(own_lag))

    def briefly(self) -> str:
        return f"Custom({', '.join(self.written)}; base={self.base.briefly()})"


class CustomParameters(Parameters):
    """The base prior on the coefficients that the user leaves to it. The kernels serve only to find starting points."""

    has_gibbs = False

    def __init__(self, sample: Sample, custom: Custom, structure: Structure) -> None:
        size, width, self.written = len(sample.series), sample.regressors.shape[1], custom.written
        allowed = np.ones((structure.regimes, size, width), dtype=bool) if structure.free is None else structure.free
        theirs = np.where(
            np.arange(width) < sample.lags * size, "lag_coefs" in self.written, "exog_coefs" in self.written
        )
        if (structure.tied is not None and structure.tied[:, theirs].any()) or (
            custom.covariance and structure.covariance == "shared_variances"
        ):
            raise SpecificationError(
                "The regimes cannot be told to share part of what `Custom` writes. Leave out `tie`, `switching` or "
                "`covariance`, and share it in your function."
            )
        super().__init__(sample, custom.base, replace(structure, free=allowed & ~theirs))
        self.stated, self.allowed = custom, allowed
        if custom.covariance:
            self.prior_dims = {
                name: own for name, own in self.prior_dims.items() if name not in ("variances", *self.factor.dims)
            }

    def _absorbs_centring(self, tied: Array) -> bool:
        # Lags that differ by regime would carry a shared constant apart.
        return super()._absorbs_centring(tied) and not ("lag_coefs" in self.written and tied[:, self.lagged].any())

    def declare(self, name: str, make: Callable[[], Tensor], named: dict[str, Tensor]) -> Tensor:
        if (write := self.written.get(name)) is None:
            return super().declare(name, make, named)
        model = pm.modelcontext(None)
        value = pt.as_tensor(write(**{key: named[key] for key in inspect.signature(write).parameters if key in named}))
        masks = {
            "lag_coefs": to_lags(self.allowed[..., : self.lagged], self.size),
            "exog_coefs": self.allowed[..., self.lagged :],
        }
        mask = masks.get(name, np.ones((self.regimes, self.size, self.size), dtype=bool))
        shape, own = tuple(map(int, value.shape.eval(mode=interpreted()))), self.dims[name]
        by_regime = self.regimes > 1 and not (name == "covariance" and self.pools == 1)
        if shape != mask.shape[1:] and not (by_regime and shape == mask.shape):
            wanted = f"({', '.join(own[1 - mask.ndim :])}) = {mask.shape[1:]}"
            if by_regime:
                wanted += ", with or without a regime axis"
            raise SpecificationError(f"The function for `{name}` returned the shape {shape}. It must be {wanted}.")
        if name not in model.named_vars:
            return super().declare(name, lambda: pt.specify_shape(value * mask, mask.shape), named)
        if model[name] is not value or len(shape) < len(own) or not mask.all():
            raise SpecificationError(f"The name {name!r} belongs to the model's own variable. Give yours another.")
        named[name], model.named_vars_to_dims[name] = value, own
        return value if self.regimes > 1 else value[None]
