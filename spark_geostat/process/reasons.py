"""Why an automatic fit chose what it did. A reason is data until it is shown or stored."""

from collections.abc import Mapping
from enum import Enum
from typing import NamedTuple


class Why(Enum):
    """The kinds of reason, each with its sentence. Call one with its facts to make a `Reason`."""

    STRUCTURE = "{source}, values are {traits}; {noise:.0%} of their variance is noise."
    NO_STRUCTURE = "Near samples are no more alike than far ones, so the map is their mean."
    HEAVY_TAILS = (
        "The values have heavy tails, so the model's {parts} from their normal scores, which no "
        "extreme value decides."
    )
    TREND = "A linear trend was added, as it cut the held-out RMSE from {old:.3g} to {new:.3g}."
    SIMPLER = (
        "The likelihood preferred a more elaborate model, but that predicted held-out samples "
        "worse, with an RMSE of {rmse:.3g}."
    )
    HELD_OUT = (
        "With samples held out {how}, the RMSE{units} is {rmse:.3g}; inverse distance weighting "
        "has {idw:.3g}."
    )
    OUTLIER = (
        "One sample is an outlier: {name} is {value:.4g} at ({place}). It decides the sill, and "
        "the map around it."
    )
    LOCAL_SCALE = (
        "Held-out errors are larger in some regions, so the variance follows them: from {low:.2g} "
        "to {high:.2g} times the model's."
    )
    LEVEL = (
        "The variance is {level:.2g} times the model's, for the held-out errors and for what the "
        "fit cannot know."
    )
    SECONDARY_GAIN = (
        "Where measured, {names} cut the held-out RMSE{units} from {old:.3g} to {new:.3g}."
    )
    SECONDARY_SHARE = "Without {name} it would be {rmse:.3g}."
    SECONDARY_UNUSED = "{name} tells nothing more, so it has no say."
    SPACE_AND_TIME = (
        "Of the differences between places, {persists:.0%} persist and {noise:.0%} are noise. The "
        "others fade in about {duration:.2g} {unit}."
    )
    STEP_SCALES = (
        "Each step has a level{slopes} and a variance of its own; most have {low:.2g} "
        "to {high:.2g} "
        "times the model's."
    )
    FLAT_STEPS = (
        "On {count:,} steps all values are equal, as on a dry day. They have no say in the model."
    )
    WET_AND_DRY = (
        "{share:.0%} of the values are 0, so they are taken as amounts such as rain, which keep "
        "their total and are never negative; --transform none leaves that out."
    )
    STORED = "{text}"

    def __call__(self, **facts: object) -> "Reason":
        return Reason(self, facts)


class Reason(NamedTuple):
    kind: Why
    facts: Mapping[str, object]

    def __str__(self) -> str:
        return self.kind.value.format(**self.facts)
