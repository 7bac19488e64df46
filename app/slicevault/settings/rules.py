"""A rule: which images get which codec."""

import dataclasses
import difflib
from typing import Any, Self

from pydantic import Field, field_validator, model_validator

from slicecodecs.encoder import check_request
from slicecodecs.options import suggest
from slicecodecs.registry import canonical_id, options_type
from slicevault.defaults import DEFAULT_CODEC
from slicevault.settings.section import Section


class Rule(Section):
    match: dict[str, tuple[str, ...]] = Field(default={})  # DICOM keyword -> patterns, of which one has to fit
    codec: str = DEFAULT_CODEC
    options: dict[str, Any] = Field(default={})
    max_error: int = Field(default=0, strict=True)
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
    def _keywords(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            raise ValueError('it must be a table, such as { Modality = "CT" }')
        return {_keyword(key): value if isinstance(value, list | tuple) else [value] for key, value in given.items()}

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


def _keyword(typed: str) -> str:
    from pydicom.datadict import keyword_dict  # slow to import, and few settings need it

    by_lower_case = {keyword.lower(): keyword for keyword in keyword_dict if keyword}
    plain = "".join(filter(str.isalnum, typed)).lower()
    if plain not in by_lower_case:
        nearest = "".join(
            f" Did you mean {by_lower_case[n]!r}?" for n in difflib.get_close_matches(plain, by_lower_case, 1)
        )
        raise ValueError(f"{typed!r} is not a DICOM keyword.{nearest}")
    return by_lower_case[plain]
