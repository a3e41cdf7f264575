"""What the user says about a file of quotes, where the file leaves it open."""

from collections.abc import Mapping
from typing import Any

import attrs

from ....errors import InputError, unknown
from ...market.market import Market


def _choice(*choices: str) -> Any:
    def check(_: Any, field: "attrs.Attribute[Any]", value: Any) -> None:
        if value is not None and value not in choices:
            raise InputError(f"{field.name}: " + unknown("choice", str(value), choices))

    return attrs.field(default=None, validator=check)


def _of_type(kind: type, expected: str) -> Any:
    def check(_: Any, field: "attrs.Attribute[Any]", value: Any) -> None:
        if value is not None and not isinstance(value, kind):
            raise InputError(f"{field.name} must be {expected}, not a {type(value).__name__}")

    return check


def _or_empty(mapping: Any) -> Any:
    return {} if mapping is None else mapping


@attrs.frozen(eq=False, kw_only=True)
class Reading:
    """The keywords of `read_quotes`, which describes them. None leaves a matter to the file."""

    as_of: Any = None
    columns: Mapping[str, str] = attrs.field(
        default=None, converter=_or_empty, validator=_of_type(Mapping, "a dict from role to heading")
    )
    quoted: str | None = _choice("price", "vol", "percent")
    dates: str | None = _choice("dmy", "mdy")
    decimal: str | None = _choice(".", ",")
    market: Market | None = attrs.field(default=None, validator=_of_type(Market, "a Market"))
    spot: float | None = None
    rate: Any = None  # a number or a curve, as a Market takes it
    dividend: Any = None
    underlying: str | None = _choice("stock", "vix")
    where: Mapping[str, Any] = attrs.field(
        default=None, converter=_or_empty, validator=_of_type(Mapping, "a dict from heading to value")
    )
    expiry: Any = None
    exercise: str | None = _choice("european", "american")
    calendar: str | None = attrs.field(default=None, validator=_of_type(str, "a name such as XNYS or 24/7"))

    def __attrs_post_init__(self) -> None:
        terms: dict[str, Any] = {"spot": self.spot, "rate": self.rate, "dividend": self.dividend}
        Market(**{name: value for name, value in terms.items() if value is not None})  # which checks them
