"""What a calibration found."""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from ..support import display, frames
from ..support.types import Array
from .leastsquares import Stop

_BLIND = 1e-6  # a direction whose effect on the quotes is this share of the strongest one's is not seen
_IN_BLIND = 0.02  # a value with this share in such directions is unidentified,
_MOST_ERROR = 10  # and so is one whose standard error is this many times its scale


@attrs.frozen(eq=False, repr=False)
class Fit:
    """`model` has the fitted values, and is of the kind that was passed in.

    The arrays have an entry for each quote that was used. `quoted` and `vols`, the model's, are volatilities; a VIX
    future counts as one. `standard_errors` treat the errors as independent noise, and are infinite for what is
    `unidentified`. `engines` are by kind of quote. `stop` says why the search ended. `objective` is what it
    minimised: the mean squared error, with any penalty.
    """

    model: Any
    moved: tuple[str, ...]
    kinds: Any
    maturities: Array
    strikes: Array
    quoted: Array
    vols: Array
    weights: Array
    standard_errors: Mapping[str, float]
    at_bound: tuple[str, ...]
    unidentified: tuple[str, ...]
    converged: bool
    interrupted: bool
    engines: Mapping[str, str]
    stop: Stop = attrs.field(kw_only=True)
    objective: float = attrs.field(default=np.nan, kw_only=True)

    @stop.default
    def _implied_stop(self) -> Stop:
        if self.converged:
            return Stop.CONVERGED
        return Stop.INTERRUPTED if self.interrupted else Stop.STALLED

    @property
    def values(self) -> dict[str, float]:
        return dict(self.model.values)

    @property
    def errors(self) -> Array:
        """Model less market, in volatility."""
        return self.vols - self.quoted

    @property
    def rmse(self) -> float:
        """With the weights of the fit."""
        return float(np.sqrt(np.average(self.errors**2, weights=self.weights)))

    @property
    def by_kind(self) -> dict[str, float]:
        """The root mean square error of each kind of quote."""
        return {kind: float(np.sqrt(np.mean(self.errors[self.kinds == kind] ** 2))) for kind in self.engines}

    @property
    def joint_error(self) -> float:
        """Each kind's error over its mean quote, and the root mean square of those. Balanced weights minimise it."""
        shares = [error / self.quoted[self.kinds == kind].mean() for kind, error in self.by_kind.items()]
        return float(np.sqrt(np.mean(np.square(shares))))

    @property
    def curves(self) -> dict[str, dict[str, Any]]:
        """The fields of each function that was fitted, as a spec file has them."""
        return {name: self.model.fitted_curves[name].to_dict() for name in self.moved if name not in self.values}

    @property
    def by_maturity(self) -> list[dict[str, Any]]:
        """For each kind and maturity: the number of quotes, and their mean, root mean square and largest error."""
        rows = []
        for kind, maturity in dict.fromkeys(zip(self.kinds.tolist(), self.maturities.tolist(), strict=True)):
            errors = self.errors[(self.kinds == kind) & (self.maturities == maturity)]
            rows.append(
                {
                    "kind": kind,
                    "maturity": maturity,
                    "quotes": len(errors),
                    "mean": float(errors.mean()),
                    "rmse": float(np.sqrt(np.mean(errors**2))),
                    "largest": float(errors[np.argmax(abs(errors))]),
                }
            )
        return rows

    def to_dict(self) -> dict[str, Any]:
        names = (
            "values",
            "rmse",
            "by_kind",
            "joint_error",
            "curves",
            "moved",
            "at_bound",
            "unidentified",
            "converged",
            "interrupted",
            "stop",
            "engines",
            "by_maturity",
        )
        errors = {name: error if np.isfinite(error) else None for name, error in self.standard_errors.items()}
        return {name: getattr(self, name) for name in names} | {"standard_errors": errors}

    def to_frame(self, library: str = "pandas") -> Any:
        """A row for each quote, with the model's volatility and its error. In "pandas", "polars" or "arrow"."""
        quotes = {"kind": self.kinds.tolist(), "maturity": self.maturities, "strike": self.strikes}
        vols = {"quoted": self.quoted, "model": self.vols, "error": self.errors, "weight": self.weights}
        return frames.to_frame(quotes | vols, library)

    def plot(self, axes: Any = None) -> Any:
        """Model against market, on a panel for each kind of quote. Returns the matplotlib figure."""
        for panel, kind in zip(display.panels(len(self.engines), axes), self.engines, strict=False):
            columns = (column[self.kinds == kind] for column in (self.maturities, self.strikes, self.quoted, self.vols))
            figure = display.draw_quotes(panel, kind, *columns)
        return figure

    def _repr_html_(self) -> str:
        caption = f"{self.model.name}: rmse {self.rmse:.3%} on {len(self.vols)} quotes; {self.stop.explanation}"
        return display.table(
            caption,
            {
                "name": self.moved,
                "value": [self.values.get(name, "a curve") for name in self.moved],
                "standard error": [self.standard_errors.get(name, "") for name in self.moved],
                "": ["on a bound" if name in self.at_bound else "" for name in self.moved],
            },
        )

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={self.values.get(name, 'curve'):.5}" for name in self.moved)
        return f"<Fit of {self.model.name!r} to {len(self.vols)} quotes, rmse {self.rmse:.3%}, {self.stop}: {values}>"


def standard_errors(names: Sequence[str], jacobian: Array, residuals: Array, scales: Array) -> dict[str, float]:
    """The noise times the roots of the diagonal of (J'J)**-1, from the singular values of J in units of scale."""
    _, sizes, directions = np.linalg.svd(np.linalg.qr(jacobian * scales, mode="r"))
    sizes = np.r_[sizes, np.zeros(len(names) - len(sizes))]
    is_seen = sizes > _BLIND * sizes[0]
    noise = np.sqrt(residuals @ residuals / max(len(residuals) - is_seen.sum(), 1))
    errors = noise * scales * np.linalg.norm(directions[is_seen] / sizes[is_seen, None], axis=0)
    is_lost = (np.linalg.norm(directions[~is_seen], axis=0) > _IN_BLIND) | (errors > _MOST_ERROR * scales)
    return dict(zip(names, np.where(is_lost, np.inf, errors).tolist(), strict=True))
