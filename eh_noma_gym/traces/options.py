"""The options of the readers."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationInfo, field_validator

from eh_noma_gym.support.parameters import ADDED, Parameters

# The kinds of column that each option converts.
CONVERTS = {
    **dict.fromkeys(("noise_dbm", "bandwidth_hz", "noise_dbm_hz", "noise_figure_db"), ("loss", "received")),
    "tx_power_dbm": ("received",),
    "load_ohm": ("voltage", "current"),
    "lux_per_w_m2": ("illuminance",),
}


class ReadOptions(Parameters):
    """Options that say how to read a file of measurements, or how to convert its quantity.

    An option that is None is detected from the file. docs/traces-options.md and `eh-noma trace --help`
    explain every option. They are also keys of a scenario's `harvest` and `channel`.

    Examples:
        >>> options = ReadOptions(column="panel", unit="mW", date_order="dmy")
        >>> options.unit, options.separator
        ('mW', None)
    """

    column: str | int | tuple[str | int, ...] | None = None
    unit: str | None = None
    cumulative: bool | None = None
    missing_value: float | str | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: Literal[".", ","] | None = None
    time_column: str | int | None = None
    time_unit: Literal["ns", "us", "ms", "s", "min", "h", "d", "excel"] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    stamps: Literal["start", "end"] | None = None
    utc_offset_h: float | None = Field(default=None, ge=-14, le=14)
    step_s: float | None = Field(default=None, gt=0)
    max_gap_s: float | None = Field(default=None, ge=0)
    long_gaps: Literal["cut", "fill", "zero", "error"] | None = None
    table: Annotated[str | None, ADDED] = None
    id_column: Annotated[str | int | None, ADDED] = None
    ids: Annotated[str | int | tuple[str | int, ...] | None, ADDED] = None
    noise_dbm: Annotated[float | None, ADDED] = None
    bandwidth_hz: Annotated[float | None, ADDED] = Field(default=None, gt=0)
    noise_dbm_hz: Annotated[float | None, ADDED] = None
    noise_figure_db: Annotated[float | None, ADDED] = Field(default=None, ge=0)
    tx_power_dbm: Annotated[float | None, ADDED] = None
    load_ohm: Annotated[float | None, ADDED] = Field(default=None, gt=0)
    lux_per_w_m2: Annotated[float | None, ADDED] = Field(default=None, gt=0)

    @field_validator("column", "ids", "table", "time_column", "id_column", mode="before")
    @classmethod
    def _as_typed(cls, value: Any, field: ValidationInfo) -> Any:
        """Lists, numbers and the ways to say "no column", as a flag would give them."""
        if str(field.field_name).endswith("_column") and value is not None:
            value = ",".join(map(str, value)) if isinstance(value, list | tuple) else value
            value = "none" if str(value).strip().lower() in ("", "none", "false") else value
        # True is no index, and a sheet may be called 2024.
        return str(value) if isinstance(value, int if field.field_name == "table" else bool) else value

    def given(self, *names: str) -> dict[str, Any]:
        """Those of these options that are set."""
        return self.model_dump(include=set(names), exclude_none=True)

    def or_else(self, **defaults: object) -> Self:
        return self.model_copy(update=defaults | self.given(*defaults))

    @property
    def codes(self) -> list[str]:
        """The codes in `missing_value`. Slashes part them, unless they are a word such as "k/A"."""
        text = "" if self.missing_value is None else str(self.missing_value)
        return text.split("/") if re.search(r"/[-+]?\d", text) else [text] * bool(text)

    @property
    def asked_kinds(self) -> set[str]:
        return {kind for name in self.given(*CONVERTS) for kind in CONVERTS[name]}
