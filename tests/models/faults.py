"""Samplers that are broken on purpose."""

from dataclasses import replace


def misstated(step, field, factor):
    """The same step, with one of its settings multiplied."""
    *outer, name = field.split(".")
    settings = getattr(step.settings, *outer) if outer else step.settings
    settings = replace(settings, **{name: factor * getattr(settings, name)})
    return replace(step, settings=replace(step.settings, **{outer[0]: settings}) if outer else settings)
