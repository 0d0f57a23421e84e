"""The base of every group of parameters, and validation errors in one line."""

from collections.abc import Mapping
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from eh_noma_gym.support.errors import UserError, unknown_name

# Marks a field that the first release lacked, as in `gap_s: Annotated[float, ADDED] = 0.0`. It is stored only
# away from its default, since the jobs of a sweep are keyed by a digest of what is stored.
ADDED = "added after the first release"


class Parameters(BaseModel):
    """Frozen, finite, and strict about names."""

    # Schemas are built on first use, which keeps the import quick.
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A user's stored model may hold a pickle of an earlier release, which lacks the later fields."""
        defaults = {name: field.default for name, field in type(self).model_fields.items()}
        super().__setstate__(state | {"__dict__": defaults | state["__dict__"]})

    @classmethod
    def added_defaults(cls) -> dict[str, Any]:
        """What `stored` leaves unsaid: the default of each `ADDED` field."""
        return {name: field.default for name, field in cls.model_fields.items() if ADDED in field.metadata}

    def stored(self) -> dict[str, Any]:
        """Plain values for JSON, without the `ADDED` fields that have their defaults, at any depth."""
        return self._without_added_defaults(self.model_dump(mode="json"))

    def _without_added_defaults(self, plain: dict[str, Any]) -> dict[str, Any]:
        defaults = self.added_defaults()
        for name, value in self:
            if name in defaults and value == defaults[name]:
                del plain[name]
            elif isinstance(value, Parameters):
                value._without_added_defaults(plain[name])
        return plain


P = TypeVar("P", bound=BaseModel)


def validated(cls: type[P], values: Mapping[str, Any], prefix: str = "") -> P:
    """Build `cls`, or raise a `UserError` that names the parameter as `prefix` + its name."""
    try:
        return cls.model_validate(dict(values))
    except ValidationError as error:
        problems = error.errors()
    for problem in problems:
        if problem["type"] == "extra_forbidden" and len(problem["loc"]) == 1:
            valid = [prefix + name for name in cls.model_fields]
            raise unknown_name("parameter", f"{prefix}{problem['loc'][0]}", valid)
    # Where one number or a list is allowed, the deepest problem is the one inside what was given.
    same_name = [each for each in problems if each["loc"][:1] == problems[0]["loc"][:1]]
    problem = max(same_name, key=lambda each: len(each["loc"]))
    cause = problem.get("ctx", {}).get("error")
    if isinstance(cause, UserError):
        raise cause
    if not problem["loc"]:
        raise UserError(f"{prefix.rstrip('.') or 'parameters'}: {cause or problem['msg']}")
    name = str(problem["loc"][0])
    if problem["type"] == "missing":
        raise UserError(f"{prefix}{name} is required")
    reason = str(cause or problem["msg"].replace("Input should", "it must"))
    shown = " ".join(repr(problem["input"]).split())[:60]
    raise UserError(f"{prefix}{name}={shown} is not allowed: {reason}{_allowed_range(cls, name)}")


def _allowed_range(cls: type[BaseModel], name: str) -> str:
    """Both ends of a range, since pydantic reports only the one that was crossed."""
    signs = {"gt": ">", "ge": ">=", "lt": "<", "le": "<="}
    rules = cls.model_fields[name].metadata if name in cls.model_fields else []
    limits = [f"{signs[key]} {getattr(rule, key):g}" for rule in rules for key in signs if hasattr(rule, key)]
    return f" (range: {' and '.join(limits)})" if len(limits) > 1 else ""
