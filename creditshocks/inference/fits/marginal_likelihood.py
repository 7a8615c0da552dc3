"""A fit's log marginal likelihood, by the most accurate method that its model allows."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from creditshocks.arrays import Seed, Values
from creditshocks.data.arguments import entropy_of, position, whole_number
from creditshocks.data.sizes import check_size
from creditshocks.errors import ConvergenceWarning, SpecificationError, warn
from creditshocks.inference.evidence import CHAINS, Evidence, PosteriorChains, sampled_evidence, tempered_evidence
from creditshocks.inference.migration import resume_chains
from creditshocks.inference.options import Execution
from creditshocks.inference.run import Stream
from creditshocks.inference.tempering import MOST_RUNGS

if TYPE_CHECKING:
    from creditshocks.inference.fits.base import Fit
    from creditshocks.models.engine import VAREngine

_FEWEST_DRAWS = 20
# The default draws of each chain. On quarterly models of five series, tempering then has an error of about 0.4.
_IMPORTANCE_DRAWS, _TEMPERING_DRAWS = 1000, 120
_FEWEST_TEMPERATURES = 3
# Importance sampling gives way to parallel tempering at this standard error.
_LARGEST_IMPORTANCE_ERROR = 0.2
# An estimate by parallel tempering is unreliable at this standard error, or if two temperatures reject more swaps.
_LARGEST_TEMPERING_ERROR = 1.0
_MOST_REJECTED_SWAPS = 0.95


@dataclass(frozen=True, kw_only=True)
class EvidenceOptions:
    """The arguments of ``Fit.log_evidence``, which documents them."""

    method: str
    draws: int | None
    temperatures: int | None
    random_seed: Seed
    execution: Execution


def log_evidence(fit: "Fit", options: EvidenceOptions) -> Evidence:
    """Try the closed form, then importance sampling, then parallel tempering.

    The samplers work on standardised data, so each method adds the log Jacobian that leads back to the user's units.
    """
    engine = fit.model.engine.single("The evidence")
    fit.require_own_prior("The evidence")
    position(options.method, ("auto", "tempering"), "method")
    engine.require_proper("The evidence")
    engine.require_complete("The evidence", " `cs.compare(fits, evidence=False)` scores the complete dates.")
    if fit.is_extended:
        raise SpecificationError("The evidence does not cover what was added to `pymc_model`.")

    if options.method == "auto":
        exact = engine.exact_evidence()
        if exact is not None:
            return Evidence(exact + engine.log_jacobian)

    temperatures = options.temperatures
    if temperatures is not None:
        temperatures = whole_number(temperatures, "temperatures", _FEWEST_TEMPERATURES, MOST_RUNGS)
    draws = None if options.draws is None else whole_number(options.draws, "draws", _FEWEST_DRAWS)
    entropy = entropy_of(fit._settings.seed(Stream.EVIDENCE) if options.random_seed is None else options.random_seed)

    if options.method == "auto":
        sampled = _by_importance_sampling(engine, fit._values, CHAINS * (draws or _IMPORTANCE_DRAWS), entropy)
        if sampled is not None and sampled.error < _LARGEST_IMPORTANCE_ERROR:
            return sampled
    posterior = _chains_that_jump(fit, engine) if options.method == "auto" else None
    return _by_tempering(engine, temperatures, draws or _TEMPERING_DRAWS, entropy, options.execution, posterior)


def _chains_that_jump(fit: "Fit", engine: "VAREngine") -> PosteriorChains | None:
    """The fit's chains, if they have a map of the modes."""
    if not fit._chains or not len(fit._chains[0].modes):
        return None
    samplers, chains = resume_chains(engine, fit._settings, fit._chains, "The fit's sampler state")
    return PosteriorChains(samplers[0], chains, fit._settings.tune)


def _by_importance_sampling(engine: "VAREngine", values: Values, count: int, entropy: int) -> Evidence | None:
    """Integrate over the prior's hyperparameters, if the marginal likelihood given those has a closed form."""
    integrand = engine.evidence_given_weights(values)
    if not integrand:
        return None
    log_joint, hyperparameters = integrand
    check_size((count, hyperparameters.shape[1]), "Use fewer `draws`")
    value, error = sampled_evidence(log_joint, hyperparameters, count, np.random.default_rng(entropy))
    return Evidence(value + engine.log_jacobian, error, "importance")


def _by_tempering(
    engine: "VAREngine",
    temperatures: int | None,
    draws: int,
    entropy: int,
    execution: Execution,
    posterior: PosteriorChains | None,
) -> Evidence:
    sampler = engine.evidence_sampler(temperatures, posterior.chains[0].modes if posterior else None)
    check_size((draws, len(sampler.ladder) + engine.draw_size()), "Use fewer `draws`")
    estimate = tempered_evidence(sampler, draws, entropy, execution, posterior)
    # The negation also catches an error of NaN.
    if estimate.worst_rejection > _MOST_REJECTED_SWAPS or not estimate.error < _LARGEST_TEMPERING_ERROR:
        warn(
            f"The evidence is unreliable: its error is {estimate.error:.1f}, and two temperatures swap only "
            f"{1 - estimate.worst_rejection:.0%} of the time. Raise `draws` above {draws}, or `temperatures` above "
            f"{len(sampler.ladder)}.",
            ConvergenceWarning,
        )
    return Evidence(estimate.value + engine.log_jacobian, estimate.error, "tempering")
