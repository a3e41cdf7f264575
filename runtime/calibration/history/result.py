"""What the fits of many days found."""

import datetime as dt
import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import attrs
import numpy as np

from ....errors import InputError
from ...support import display, frames
from ...support.types import Array
from ..leastsquares import Stop
from ..result import Fit

_PANELS_ACROSS = 3
_FAILED = "failed"  # in place of a reason to stop


@attrs.frozen
class FittedDay:
    """A day's `Fit` without its quotes; or the `error` that kept it from having one.

    `curves` are the fields of each fitted function. `retried` says that a second start was tried. `notes` are the
    warnings of its reading and its fit.
    """

    date: dt.date
    values: Mapping[str, float] = attrs.Factory(dict)
    curves: Mapping[str, Mapping[str, Any]] = attrs.Factory(dict)
    standard_errors: Mapping[str, float] = attrs.Factory(dict)
    rmse: float = attrs.field(default=math.nan, eq=repr)  # so that NaN equals itself
    quotes: int = 0
    stop: Stop | None = None
    at_bound: tuple[str, ...] = ()
    retried: bool = False
    notes: tuple[str, ...] = ()
    error: str | None = None

    @classmethod
    def of(cls, date: dt.date, fit: Fit) -> "FittedDay":
        errors = {name: error if math.isfinite(error) else math.inf for name, error in fit.standard_errors.items()}
        return cls(date, fit.values, fit.curves, errors, fit.rmse, len(fit.vols), fit.stop, fit.at_bound)

    @classmethod
    def from_dict(cls, record: Mapping[str, Any]) -> "FittedDay":
        fields: dict[str, Any] = dict(record, date=as_date(record["date"]), notes=tuple(record["notes"]))
        if record["error"] is not None:
            return cls(fields["date"], notes=fields["notes"], error=str(record["error"]))
        errors = record["standard_errors"].items()
        fields["standard_errors"] = {name: math.inf if error is None else float(error) for name, error in errors}
        fields["values"] = {name: float(value) for name, value in record["values"].items()}
        fields.update(stop=Stop(record["stop"]), rmse=float(record["rmse"]), at_bound=tuple(record["at_bound"]))
        return cls(**fields)

    def to_dict(self) -> dict[str, Any]:
        errors = {name: error if math.isfinite(error) else None for name, error in self.standard_errors.items()}
        rmse = self.rmse if self.error is None else None
        return attrs.asdict(self) | {"date": self.date.isoformat(), "standard_errors": errors, "rmse": rmse}


class Move(NamedTuple):
    """The range over the days of something that must stay constant, and the `swaps` that admit arbitrage."""

    least: float
    greatest: float
    swaps: str

    @property
    def between(self) -> str:
        """With digits enough to tell the ends apart."""
        digits = 4 if self.greatest - self.least > 0.01 * abs(self.least) else 8
        return f"between {self.least:.{digits}g} and {self.greatest:.{digits}g}"


@attrs.frozen(eq=False, repr=False)
class HistoryFit:
    """A model's fit on each of `days`. `history[date]` is one of them, and `model_on(date)` its model.

    `values`, `standard_errors` and `rmse` are arrays along `dates`, with NaN on the days that `failed`. `moves` has
    what must stay constant and did not. After an interruption, the days are those that were finished.
    """

    model: Any
    days: tuple[FittedDay, ...]
    moves: Mapping[str, Move] = attrs.Factory(dict)
    interrupted: bool = False

    @property
    def dates(self) -> tuple[dt.date, ...]:
        return tuple(day.date for day in self.days)

    @property
    def moved(self) -> tuple[str, ...]:
        """The values that were fitted."""
        fitted = {name for day in self.days for name in day.standard_errors}
        return tuple(name for name in self.model.values if name in fitted)

    @property
    def values(self) -> dict[str, Array]:
        return {name: np.array([day.values.get(name, np.nan) for day in self.days]) for name in self.model.values}

    @property
    def standard_errors(self) -> dict[str, Array]:
        return {name: np.array([day.standard_errors.get(name, np.nan) for day in self.days]) for name in self.moved}

    @property
    def rmse(self) -> Array:
        return np.array([day.rmse for day in self.days])

    @property
    def failed(self) -> dict[dt.date, str]:
        """The days that have no fit, each with the cause."""
        return {day.date: day.error for day in self.days if day.error is not None}

    def __len__(self) -> int:
        return len(self.days)

    def __iter__(self) -> Iterator[FittedDay]:
        return iter(self.days)

    def __getitem__(self, date: Any) -> FittedDay:
        wanted = as_date(date)
        if (day := next((day for day in self.days if day.date == wanted), None)) is None:
            raise InputError(f"{wanted} is not among the {self._extent}")
        return day

    def model_on(self, date: Any) -> Any:
        """The model with that day's values and curve."""
        if (day := self[date]).error is not None:
            raise InputError(f"{day.date} has no fit: {day.error}")
        return self.model.with_values({**day.values, **day.curves})

    def to_dict(self) -> dict[str, Any]:
        return {
            "model": self.model.name,
            "moved": self.moved,
            "days": [day.to_dict() for day in self.days],
            "failed": {date.isoformat(): error for date, error in self.failed.items()},
            "moves": {text: move._asdict() for text, move in self.moves.items()},
            "interrupted": self.interrupted,
        }

    def columns(self) -> dict[str, Any]:
        """The table of `to_frame`. A value whose name another column has is marked by an underscore."""
        outcomes = {
            "rmse": self.rmse,
            "quotes": [day.quotes for day in self.days],
            "stop": [str(day.stop or _FAILED) for day in self.days],
            "retried": [day.retried for day in self.days],
            "at_bound": [" ".join(day.at_bound) for day in self.days],
            "error": [day.error or "" for day in self.days],
            "notes": ["; ".join(day.notes) for day in self.days],
        }
        errors = {f"{name}_se": column for name, column in self.standard_errors.items()}
        table: dict[str, Any] = {"date": list(self.dates)}
        for name, column in self.values.items():
            while name in table or name in errors or name in outcomes:
                name += "_"
            table[name] = column
        return table | errors | outcomes

    def to_frame(self, library: str = "pandas") -> Any:
        """A row for each day, in "pandas", "polars" or "arrow". The standard error of `nu` is under `nu_se`."""
        columns = self.columns()
        if library == "pandas" and not any(getattr(date, "tzinfo", None) for date in self.dates):
            columns["date"] = np.array(self.dates, "datetime64[us]")  # pandas has no type for a plain date
        return frames.to_frame(columns, library)

    def plot(self, axes: Any = None) -> Any:
        """A panel for each fitted value, within two standard errors, and one for the rmse. Returns the figure."""
        values, errors, dates = self.values, self.standard_errors, self.dates
        *panels, last = display.panels(len(errors) + 1, axes, _PANELS_ACROSS)[: len(errors) + 1]
        for panel, name in zip(panels, errors, strict=True):
            (line,) = panel.plot(dates, values[name], ".-", markersize=3, linewidth=1)
            margin = 2 * np.where(np.isfinite(errors[name]), errors[name], np.nan)
            panel.fill_between(
                dates, values[name] - margin, values[name] + margin, color=line.get_color(), alpha=0.2, linewidth=0
            )
            display.finish_dates(panel, name, in_percent=False)
        last.plot(dates, self.rmse, ".-", markersize=3, linewidth=1, color="0.25")
        unsettled = [day for day in self.days if day.stop not in (None, Stop.CONVERGED)]
        if unsettled:
            last.plot([day.date for day in unsettled], [day.rmse for day in unsettled], "C1o", label="not converged")
        if failed := list(self.failed):
            last.plot(failed, np.zeros(len(failed)), "C3x", label=_FAILED, clip_on=False)
        last.set_ylim(bottom=0)
        return display.finish_dates(last, "rmse", in_percent=True)

    @property
    def _extent(self) -> str:
        if len(self) == 1:
            return f"1 day, {self.dates[0]}"
        return f"{len(self)} days from {self.dates[0]} to {self.dates[-1]}" if self.days else "0 days"

    @property
    def summary(self) -> str:
        parts = [self._extent]
        if len(self.failed) < len(self):
            parts.append(f"median rmse {np.nanmedian(self.rmse):.3%}")
        if self.failed:
            parts.append(f"{len(self.failed)} failed")
        if self.interrupted:
            parts.append("interrupted")
        return ", ".join(parts)

    def _repr_html_(self) -> str:
        columns = {name: column for name, column in self.columns().items() if name != "notes"}
        return display.table(f"{self.model.name}: {self.summary}", columns)

    def __repr__(self) -> str:
        return f"<HistoryFit of {self.model.name!r}: {self.summary}>"


def as_date(value: Any) -> dt.date:
    """A day, or a moment if it has a time other than midnight."""
    try:
        moment = dt.datetime.fromisoformat(value.isoformat() if isinstance(value, dt.date) else str(value))
    except ValueError:
        raise InputError(f"expected a date such as 2024-03-15, not {value!r}") from None
    return moment.date() if moment.time() == dt.time() else moment
