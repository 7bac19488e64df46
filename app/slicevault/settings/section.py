"""What every table of the config file has in common."""

from typing import Any, get_args

from pydantic import BaseModel, ConfigDict, ValidationInfo, field_validator, model_validator

from slicecodecs.options import suggest


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, str_strip_whitespace=True, coerce_numbers_to_str=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        table = {plain_key(key): value for key, value in given.items()}
        if len(table) < len(given):
            raise ValueError("a key is given twice, in different spellings")
        table = cls._gather(table)
        for key in table:
            if key not in cls.model_fields:
                raise ValueError(f"there is no setting {key!r}. {suggest(key, cls.model_fields, 'settings here')}")
        return table

    @field_validator("*", mode="before")
    @classmethod
    def _a_switch_is_no_number(cls, given: Any, info: ValidationInfo) -> Any:
        """Otherwise `audit_days = true` would mean one day, and `hl7_port = false` any free port."""
        kind = cls.model_fields[info.field_name or ""].annotation
        if isinstance(given, bool) and any(each in (int, float) for each in (kind, *get_args(kind))):
            raise ValueError("give a number, and not true or false. For the default, leave this setting out")
        return given

    @classmethod
    def _gather(cls, table: dict[str, Any]) -> dict[str, Any]:
        """Lets a section accept keys that are not its own fields."""
        return table


def plain_key(key: Any) -> str:
    return str(key).strip().lower().replace("-", "_")


def as_list(value: Any) -> Any:
    """`"a, b"` means `["a", "b"]`, which is how a list is typed in the environment."""
    return [part.strip() for part in value.split(",") if part.strip()] if isinstance(value, str) else value
