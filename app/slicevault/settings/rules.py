"""A rule: which images get which codec."""

import dataclasses
import logging
import re
from typing import Any, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from slicecodecs.encoder import check_request
from slicecodecs.options import suggest
from slicecodecs.registry import canonical_id, options_type
from slicevault.defaults import DEFAULT_CODEC
from slicevault.settings.patterns import Match, read_match, takes_all_of, unknown_modalities
from slicevault.settings.section import Section

log = logging.getLogger(__name__)


class Rule(Section):
    codec: str = DEFAULT_CODEC
    options: dict[str, Any] = Field(default={})
    max_error: int = Field(default=0, strict=True)
    match: Match = Field(default={})  # after max_error, which decides how it is read
    after_days: float = Field(default=0, ge=0)  # how long images stay lossless before max_error applies
    pool: bool = False
    recompress: bool = True  # False keeps compressed frames as they came: larger, but quicker to give back so
    lossy_if_compressed: bool = False  # lets max_error apply to images that arrived with lossless compression

    @classmethod
    def _gather(cls, table: dict[str, Any]) -> dict[str, Any]:
        """A codec's options may stand in the rule itself, as in `effort = "max"`."""
        if table.keys() <= cls.model_fields.keys():
            return table
        names = {
            field.name for field in dataclasses.fields(options_type(canonical_id(table.get("codec", DEFAULT_CODEC))))
        }
        options = table.get("options", {})
        if not isinstance(options, dict):
            return table
        for key in table.keys() - names - cls.model_fields.keys():
            valid = [*cls.model_fields, *sorted(names)]
            raise ValueError(f"there is no setting {key!r}. {suggest(key, valid, 'settings here')}")
        inline = {key: value for key, value in table.items() if key in names}
        return {key: value for key, value in table.items() if key not in names} | {"options": options | inline}

    @field_validator("match", mode="before")
    @classmethod
    def _patterns(cls, given: Any, info: ValidationInfo) -> Match:
        return read_match(given, may_widen=info.data.get("max_error") == 0)

    @field_validator("codec")
    @classmethod
    def _codec_id(cls, codec: str) -> str:
        return canonical_id(codec)

    @model_validator(mode="after")
    def _valid_for_codec(self) -> Self:
        if self.options or self.max_error:
            check_request(self.codec, self.max_error, self.options)
        if self.after_days and not self.max_error:
            raise ValueError("after_days delays max_error, and this rule has no max_error")
        if self.lossy_if_compressed and not (self.max_error and self.recompress):
            raise ValueError("lossy_if_compressed needs max_error, and does not go with recompress = false")
        return self


def checked_order(rules: tuple[Rule, ...]) -> tuple[Rule, ...]:
    """A rule that takes no image gets a warning. It is refused if its images would then lose pixels to another."""
    for number, rule in enumerate(rules, 1):
        for earlier_number, earlier in enumerate(rules[: number - 1], 1):
            if takes_all_of(earlier.match, rule.match):
                doubt = f"Rule {earlier_number} takes every image before rule {number} is tried. Swap them."
                _doubt(doubt, costs_pixels=earlier.max_error > rule.max_error)
                break
        is_guard = any(later.max_error > rule.max_error for later in rules[number:])
        for pattern, sentence in unknown_modalities(rule.match):
            is_meant = re.fullmatch(r"\w+\*", pattern)
            remedy = "" if is_meant else " If your images do have it, end it with *."
            _doubt(f"Rule {number}: {sentence}{remedy}", costs_pixels=is_guard and not is_meant)
    return rules


def _doubt(message: str, costs_pixels: bool) -> None:
    if costs_pixels:
        raise ValueError(message)
    log.warning("%s", message)
