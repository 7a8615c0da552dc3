"""Saving a run as it goes, and taking it up again."""

from collections.abc import Sequence
from dataclasses import replace

import xarray as xr

from creditshocks.compat import values_of
from creditshocks.data.storage import FORMAT, PathLike, Saver, reading
from creditshocks.dims import SAMPLE
from creditshocks.errors import FileFormatError
from creditshocks.inference.migration import dates_of_format_1, resume_chains, with_first_defaults, with_second_defaults
from creditshocks.inference.protocol import Engine, Sampler
from creditshocks.inference.run import ENERGY, STATISTICS, Run, Settings
from creditshocks.inference.saved_chains import chains_from_dataset, chains_to_dataset
from creditshocks.inference.specification import Specification
from creditshocks.inference.wording import in_backticks

_ADVICE = "Delete it, or give `checkpoint` another path."


class Checkpoint:
    """The file in which a run is saved. A fingerprint ties it to one model and its data."""

    def __init__(self, path: PathLike, specification: Specification) -> None:
        self.saver, self.specification = Saver(path, "checkpoint"), specification
        self.path, self.fingerprint = self.saver.path, specification.fingerprint()

    def older_model(self) -> Specification | None:
        """The file's model, if it came from the same call under an earlier release's default priors. Otherwise None."""
        if not self.path.exists():
            return None
        candidates = with_second_defaults(self.specification), with_first_defaults(self.specification)
        earlier = {older.fingerprint(): older for older in candidates}
        with reading(self.path, "checkpoint") as (attrs, _):
            return None if attrs["fingerprint"] == self.fingerprint else earlier.get(attrs["fingerprint"])

    def resume(self, engine: Engine, settings: Settings, seeded: bool, draws: int) -> tuple[list[Sampler], Run] | None:
        """The saved run and its samplers, if there is one. A call without a seed takes the checkpoint's."""
        if not self.path.exists():
            return None
        with reading(self.path, "checkpoint") as (attrs, groups):
            fingerprint, saved = attrs["fingerprint"], Settings.from_json(attrs["settings"])
            values = values_of(groups["draws"])
            run = Run(saved, chains_from_dataset(groups["sampler_state"]), (values,) if values else ())
            if attrs[FORMAT] == 1 and dates_of_format_1(self.specification).text != self.specification.text:
                # Format 1 read a label such as a year as its first period alone, so that was another model.
                fingerprint = None
        checkpoint = f"The checkpoint {self.path.name!r}"
        if fingerprint != self.fingerprint:
            raise FileFormatError(f"{checkpoint} is from other data or another model. {_ADVICE}")
        if not seeded:
            settings = replace(settings, entropy=saved.entropy)
        if changed := _changed_arguments(saved, settings):
            raise FileFormatError(f"{checkpoint} was made with another {in_backticks(changed)}. {_ADVICE}")
        samplers, chains = resume_chains(engine, saved, run.chains, checkpoint)
        run = replace(run, chains=chains)
        if {name: value.shape for name, value in values.items()} != _shapes_of_draws(samplers, run):
            raise FileFormatError(f"The draws of the checkpoint {self.path.name!r} do not fit its chains. {_ADVICE}")
        if run.draws > draws:
            raise FileFormatError(f"{checkpoint} already has {run.draws} draws. Ask for that many `draws`.")
        return samplers, run

    def save(self, run: Run, last: bool) -> None:
        """Write the run if a save is due, as it always is after the ``last`` stretch."""

        def groups() -> dict[str, xr.Dataset]:
            draws = {
                name: ((*SAMPLE, *(f"{name}_{axis}" for axis in range(value.ndim - 2))), value)
                for name, value in run.values().items()
            }
            return {"draws": xr.Dataset(draws), "sampler_state": chains_to_dataset(run.chains)}

        self.saver.save({"fingerprint": self.fingerprint, "settings": run.settings.to_json()}, groups, last)


def _changed_arguments(saved: Settings, wanted: Settings) -> list[str]:
    """The arguments of ``fit`` in which a call differs from the saved run."""
    # The saved settings have been through JSON, which turns tuples into lists.
    wanted = Settings.from_json(wanted.to_json())
    changed = [name for name, value in vars(saved).items() if getattr(wanted, name) != value]
    return ["random_seed" if name == "entropy" else name for name in changed]


def _shapes_of_draws(samplers: Sequence[Sampler], run: Run) -> dict[str, tuple[int, ...]]:
    """The shape that each variable and statistic must have, given how far the chains have come."""
    if run.draws <= 0:
        return {}
    settings = run.settings
    shapes: dict[str, tuple[int, ...]] = {}
    for sampler, chain in zip(samplers, run.chains[:: settings.chains], strict=True):
        shapes |= {name: value.shape[1:] for name, value in sampler.read(chain.states).items()}
        shapes |= dict.fromkeys(STATISTICS if len(chain.ladder) > 1 else [ENERGY], ())
    return {name: (settings.chains, run.draws, *shape) for name, shape in shapes.items() if name not in settings.omit}
