"""The options of the readers."""

from typing import Literal

from pydantic import Field

from eh_noma_gym.parameters import Parameters


class ReadOptions(Parameters):
    """What settles a file that is ambiguous, and what to do about its gaps. None means: work it out.

    Attributes:
        column: A name or an index from 0; for a channel also one for each user.
        unit: Such as "W", "mJ", "W/m2", "MJ/m2", "dB" or "linear". It overrules the file.
        cumulative: Whether an energy is a meter's running total rather than that of each row.
        missing_value: One more number or text that stands for no value.
        encoding: Any that Python knows.
        separator: One character, "tab" or "space".
        decimal: The decimal mark.
        time_column: A name or an index, several with commas between them, or "none".
        time_unit: Of times that are plain numbers; "excel" is a spreadsheet's serial day.
        date_order: Of dates like 01/02/03.
        stamps: Which end of its interval a time stamp marks.
        utc_offset_h: Local time less UTC, for a file in UTC.
        step_s: The time that a row lasts in a file without times; else a longer step to average rows to.
        max_gap_s: The longest gap that is filled; by default ten steps, but at most two hours.
        long_gaps: What becomes of longer ones. By default they are cut out, unless they look like nights.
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
