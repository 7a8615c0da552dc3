"""Saving a run as it goes, and taking it up again."""

from dataclasses import replace

import xarray as xr

from creditshocks.compat import values_of
from creditshocks.data.storage import FORMAT, PathLike, Saver, reading
from creditshocks.dims import SAMPLE
from creditshocks.errors import FileFormatError
from creditshocks.inference.migration import dates_of_format_1, taken_up, with_first_defaults
from creditshocks.inference.protocol import Engine, Sampler
from creditshocks.inference.run import (
    Run,
    Settings,
    chains_from_dataset,
    chains_to_dataset,
    shapes_of_draws,
)
from creditshocks.inference.specification import Specification


class Checkpoint:
    """A file that belongs to one model and its data."""

    def __init__(self, path: PathLike, specification: Specification) -> None:
        self.saver, self.specification = Saver(path, "checkpoint"), specification
        self.path, self.fingerprint = self.saver.path, specification.fingerprint()

    def older_model(self) -> Specification | None:
        """What the file was made with, if that was the same call under the first release's default priors."""
        older = with_first_defaults(self.specification)
        if not self.path.exists() or older.fingerprint() == self.fingerprint:
            return None
        with reading(self.path, "checkpoint") as (attrs, _):
            return older if attrs["fingerprint"] == older.fingerprint() else None

    def resume(self, engine: Engine, settings: Settings, seeded: bool, draws: int) -> tuple[list[Sampler], Run] | None:
        """The saved run and its samplers, if there is one. A call without a seed takes the checkpoint's."""
        if not self.path.exists():
            return None
        with reading(self.path, "checkpoint") as (attrs, groups):
            fingerprint, saved = attrs["fingerprint"], Settings.from_json(attrs["settings"])
            values = values_of(groups["draws"])
            run = Run(saved, chains_from_dataset(groups["sampler_state"]), (values,) if values else ())
            if attrs[FORMAT] == 1 and dates_of_format_1(self.specification).text != self.specification.text:
                # It took a longer label for its first period alone.
                fingerprint = None
        advice = "Delete it, or give `checkpoint` another path."
        if fingerprint != self.fingerprint:
            raise FileFormatError(f"The checkpoint {self.path.name!r} is from other data or another model. {advice}")
        wanted = Settings.from_json((settings if seeded else replace(settings, entropy=saved.entropy)).to_json())
        for name in [name for name, value in vars(saved).items() if vars(wanted)[name] != value]:
            argument = "random_seed" if name == "entropy" else name
            raise FileFormatError(f"The checkpoint {self.path.name!r} was made with another `{argument}`. {advice}")
        samplers, chains = taken_up(engine, saved, run.chains, f"The checkpoint {self.path.name!r}")
        run = replace(run, chains=chains)
        if {name: value.shape for name, value in values.items()} != shapes_of_draws(samplers, run):
            raise FileFormatError(f"The draws of the checkpoint {self.path.name!r} do not fit its chains. {advice}")
        if run.iteration > saved.tune + draws:
            done = run.iteration - saved.tune
            raise FileFormatError(
                f"The checkpoint {self.path.name!r} already has {done} draws. Ask for that many `draws`."
            )
        return samplers, run

    def save(self, run: Run, last: bool) -> None:
        def groups() -> dict[str, xr.Dataset]:
            draws = {
                name: ((*SAMPLE, *(f"{name}_{axis}" for axis in range(value.ndim - 2))), value)
                for name, value in run.values().items()
            }
            return {"draws": xr.Dataset(draws), "sampler_state": chains_to_dataset(run.chains)}

        self.saver.save({"fingerprint": self.fingerprint, "settings": run.settings.to_json()}, groups, last)
