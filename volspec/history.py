"""`fit_history`: a `fit` for each day of a sample, each from the day before. Buehler (2006b), section 5.3.

Yesterday's values are nearly always a good start, but they may hold today's search in a minimum that is no longer the
best. So a fit that looks worse than yesterday's is tried again from other starts, and the better one is kept.
"""

from __future__ import annotations

import contextlib
import functools
import logging
import os
import re
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from . import calibration
from .api import FilePath, expect, vetted
from .errors import InputError, VolspecWarning
from .fitted_functions import requested
from .history_days import cause_of, days_of
from .runtime.calibration.history.checkpoint import Checkpoint, digest
from .runtime.calibration.history.result import FittedDay, HistoryFit, Move
from .runtime.calibration.history.runs import QuotedDay, Runs
from .runtime.calibration.history.warnings import collected
from .runtime.calibration.knots import ROUGHNESS
from .runtime.calibration.result import Fit
from .runtime.calibration.targets import EVERYTHING, require_known_rules
from .runtime.engines.base import Engine
from .runtime.engines.montecarlo.workers import submit_to, threads_of
from .runtime.market.market import Market
from .runtime.models.compiled import CompiledModel
from .runtime.support.terms import checked

RUN_LENGTH = 20
_WORSE, _NEGLIGIBLE_RMSE = 1.25, 1e-5  # an rmse is suspect from this multiple of the day before's, plus this much
_RETRY_STARTS = 4
_CLEARLY_BETTER = 0.999  # as a share of the objective; else a flat valley would carry the values off
_SLOW_ENGINES = {"MonteCarlo", "PDE"}  # a retry with these has one start
_PLACEMENT = ("threads", "executor")  # settings of an engine that change no result
_MOST_NAMED = 3  # days in a warning
_log = logging.getLogger("volspec")


def fit_history(
    model: Any,
    history: Any,
    market: Market | None = None,
    engine: Engine | None = None,
    *,
    fixed: Iterable[str] = (),
    weights: Any = None,
    within_spread: bool = False,
    maturities: tuple[float, float] = EVERYTHING,
    moneyness: tuple[float, float] = EVERYTHING,
    previous: Any = None,
    penalty: float | Mapping[str, float] = 0.0,
    staged: bool = False,
    states_only: bool = False,
    starts: int | None = None,
    knots: Any = None,
    roughness: float = ROUGHNESS,
    run_length: int | None = RUN_LENGTH,
    threads: int = 1,
    executor: Any = None,
    checkpoint: FilePath | None = None,
    progress: Callable[[float], None] | None = None,
) -> HistoryFit:
    """Fits each day of a history from the day before, with the options of `fit`. A bad day is reported and passed.

    `history` is a file or folder, what `read_history` returns, a mapping from dates to quotes, or a list of these to
    fit together. `penalty` weighs the moves from the day before, and on the first day from `previous`. Runs of
    `run_length` days each begin at the model's values, and share the `threads` or the dask client `executor`; None or
    a penalty makes one run. Each day is saved in the file `checkpoint`, and the same call resumes from it.
    `progress` is called with the share of days done.
    """
    model = model.model if isinstance(model, Fit) else model
    compiled = vetted(model, check=False)
    penalties = calibration.penalties(penalty, compiled.values, compiled)
    anchor = calibration.values_of(previous)
    calibration.penalties(penalties if anchor else 0.0, anchor, compiled)
    require_known_rules(weights)
    options = {
        "market": None if market is None else Market(expect("market", market, Market).spot),
        "engine": None if engine is None else expect("engine", engine, Engine),
        "fixed": sorted(calibration.held_names(fixed, model)),
        "weights": weights,
        "within_spread": bool(within_spread),
        "maturities": calibration.span("maturities", maturities),
        "moneyness": calibration.span("moneyness", moneyness),
        "staged": bool(staged),
        "states_only": bool(states_only),
        "starts": None if starts is None else calibration.whole("starts", starts),
    }
    # These two are options only if given, so that a checkpoint from before they existed still resumes.
    if knots is not None:
        options["knots"] = False if knots is False else requested(knots, model, options["fixed"])
    if roughness != ROUGHNESS:
        options["roughness"] = checked(roughness, "roughness", "zero or positive", True)
    length = None if run_length is None or penalties else calibration.whole("run_length", run_length)
    settings = options | {"previous": anchor, "penalty": penalties, "run_length": length}
    saved = Checkpoint.open(_path(checkpoint), _identity(model), _plain(settings))
    _require_same_model(saved, model)
    days, done, interrupted = days_of(history), {}, False
    with _workers(_DayFit(model, options, anchor, penalties), threads, executor) as (submit, workers):
        try:
            with contextlib.closing(Runs(submit, workers, length, saved).fit(days.lazily)) as fits:
                for day in fits:
                    done[day.date] = day
                    if day.error is not None:
                        _log.info("%s has no fit; going on", day.date)
                    if progress is not None:
                        progress(len(done) / len(days.dates))
        except KeyboardInterrupt:
            interrupted = True
    in_order = tuple(done[date] for date in days.dates if date in done)
    if not interrupted and all(day.error is not None for day in in_order):
        raise InputError(f"no day could be fitted. {in_order[0].date}: {in_order[0].error}")
    result = HistoryFit(model, in_order, {} if interrupted else _moves(model, in_order, anchor), interrupted)
    for message in _reservations(result, saved.path):
        warnings.warn(f"{model.name}: {message}", VolspecWarning, stacklevel=2)
    return result


def load_history_fit(checkpoint: FilePath, model: Any = None) -> HistoryFit:
    """The days in the checkpoint of `fit_history`, finished or not. It holds its spec; a generated pricer is given."""
    saved = Checkpoint.read(Path(expect("checkpoint", checkpoint, str, os.PathLike)).expanduser())
    if model is not None:
        _require_same_model(saved, model)
    elif (model := _spec_in(saved)) is None:
        raise InputError(f"{saved.path} was fitted with a generated pricer; give that as `model`")
    days = tuple(saved.entries[place].day for place in sorted(saved.entries))
    return HistoryFit(model, days, _moves(model, days, saved.options.get("previous", {})))


@attrs.frozen(eq=False)
class _DayFit:
    """All that a worker needs besides the day."""

    model: Any
    options: Mapping[str, Any]
    anchor: Mapping[str, float]  # the values before the first day
    penalties: Mapping[str, float]

    def __call__(self, day: QuotedDay, before: FittedDay | None, cancelled: threading.Event | None = None) -> FittedDay:
        def check_in(error: float) -> None:
            if cancelled is not None and cancelled.is_set():
                raise CancelledError

        previous = self.anchor if before is None else before.values
        options = {**self.options, "progress": check_in}
        if self.penalties and previous:
            options |= {"previous": previous, "penalty": self.penalties}
        first = self._attempt(day, {} if before is None else before.values, options)
        if not _is_suspect(first.fit, before):
            return first.day
        if first.fit is not None and not _SLOW_ENGINES & {*first.fit.engines.values()}:
            options["starts"] = max(options["starts"] or 1, _RETRY_STARTS)
        elif before is None:  # there is no other start to try
            return first.day
        second = self._attempt(day, {}, options)
        return attrs.evolve((second if _is_better(second.fit, first.fit) else first).day, retried=True)

    def _attempt(self, day: QuotedDay, start: Mapping[str, float], options: Mapping[str, Any]) -> _Attempt:
        try:
            with collected() as caught:
                fit = calibration.fit(self.model.with_values(start), day.quotes, **options)
        except CancelledError:
            raise
        except Exception as error:
            return _Attempt(None, FittedDay(day.date, notes=day.notes, error=cause_of(error)))
        if fit.interrupted:
            raise KeyboardInterrupt
        notes = [str(note) for note in caught if not isinstance(note, calibration.RefitWarning)]
        notes = [note.removeprefix(f"{self.model.name}: ") for note in notes]
        distinct = tuple(dict.fromkeys([*day.notes, *notes]))
        return _Attempt(fit, attrs.evolve(FittedDay.of(day.date, fit), notes=distinct))


@attrs.frozen
class _Attempt:
    fit: Fit | None
    day: FittedDay


def _is_suspect(fit: Fit | None, before: FittedDay | None) -> bool:
    """The first day of a run always is: it has nothing to be compared with, and the other days will follow it."""
    if fit is None:
        return True
    if not fit.standard_errors:  # nothing was searched for
        return False
    if before is None or not fit.converged or fit.rmse > _WORSE * before.rmse + _NEGLIGIBLE_RMSE:
        return True
    newly_lost = [name for name in fit.unidentified if before.standard_errors.get(name) != np.inf]
    return bool(newly_lost or {*fit.at_bound} - {*before.at_bound})


def _is_better(new: Fit | None, old: Fit | None) -> bool:
    if new is None or old is None:
        return new is not None
    if new.converged and not old.converged:
        return new.objective <= old.objective / _CLEARLY_BETTER
    return old.rmse > _NEGLIGIBLE_RMSE and new.objective < _CLEARLY_BETTER * old.objective


@contextlib.contextmanager
def _workers(work: _DayFit, threads: int, executor: Any) -> Iterator[tuple[Callable[..., Any], int]]:
    """How to submit a day, and how many can be fitted at once. No fit is on the caller's thread, which hears Ctrl-C."""
    calibration.whole("threads", threads)
    if executor is None:
        cancelled = threading.Event()
        with ThreadPoolExecutor(threads) as pool:
            try:
                yield (lambda day, before: pool.submit(work, day, before, cancelled)), threads
            finally:
                cancelled.set()
        return
    if not hasattr(executor, "submit"):
        raise InputError(f"executor: expected a dask.distributed.Client, not {executor!r}")
    if getattr(work.options["engine"], "executor", None) is not None:
        raise InputError("give the executor to the history or to its engine, not to both")
    yield functools.partial(submit_to, executor, work), threads_of(executor)


def _path(checkpoint: FilePath | None) -> Path | None:
    return None if checkpoint is None else Path(expect("checkpoint", checkpoint, str, os.PathLike)).expanduser()


def _identity(model: Any) -> dict[str, str]:
    if isinstance(model, CompiledModel):
        return {"name": model.name, "pricer": digest(repr((model.equations.source, model.values)).encode())}
    from .symbolic.spec.specfile import to_toml

    return {"name": model.name, "spec": to_toml(model)}


def _spec_in(saved: Checkpoint) -> Any:
    if "spec" not in saved.model:
        return None
    from .symbolic.spec.specfile import from_toml

    return from_toml(saved.model["spec"])


def _require_same_model(saved: Checkpoint, model: Any) -> None:
    """A spec is compared as it reads, since another release may write it differently."""
    if saved.model != _identity(model) and (isinstance(model, CompiledModel) or _spec_in(saved) != model):
        raise saved.refusal(f"another model, or other starting values, of the name {saved.model.get('name')}")


def _plain(value: Any) -> Any:
    """An option as JSON can hold it."""
    if attrs.has(type(value)):
        fields = (field for field in attrs.fields(type(value)) if field.name not in _PLACEMENT)
        changed = {f.name: getattr(value, f.name) for f in fields if getattr(value, f.name) != f.default}
        return {type(value).__name__: _plain(changed)}
    if isinstance(value, Mapping):
        return {str(name): _plain(part) for name, part in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(part) for part in value]
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, float):
        return value if np.isfinite(value) else str(value)
    return np.asarray(checked(value, "weights", "zero or positive")).tolist()


def _moves(model: Any, days: Sequence[FittedDay], anchor: Mapping[str, float]) -> dict[str, Move]:
    """Working out what must stay constant takes algebra, so a generated pricer has none."""
    points = [day.values for day in days if day.error is None]
    if anchor and points:
        points.append({**points[0], **anchor})
    if isinstance(model, CompiledModel) or all(point == points[0] for point in points):
        return {}
    moves = {}
    for text, swaps in calibration.must_stay_constant(model).items():
        if extent := calibration.extent_if_moved(model, text, points):
            moves[text] = Move(min(extent), max(extent), swaps)
    return moves


def _reservations(result: HistoryFit, checkpoint: Path | None) -> Iterator[str]:
    """One message for each kind of trouble, however many days have it."""
    if result.interrupted:
        advice = "with a checkpoint it could be resumed" if checkpoint is None else f"it resumes from {checkpoint}"
        yield f"the run was interrupted after {len(result)} days; {advice}"
    if failed := result.failed:
        causes = [f"{date}: {error}" for date, error in failed.items()]
        yield "\n".join([f"{len(failed)} of {len(result)} days have no fit", *_first_few(causes)])
    kinds: dict[str, dict[str, str]] = {}
    for day in result.days:
        for note in day.notes:
            kinds.setdefault(re.sub(r"[-+]?\d[\d.,e+-]*", "", note), {}).setdefault(str(day.date), note)
    for notes in kinds.values():
        yield f"on {', '.join(_first_few(list(notes)))}: {next(iter(notes.values()))}"
    if result.moves:
        yield "; ".join(
            f"{text} moved {move.between}: it must stay constant, or {move.swaps} admit arbitrage"
            for text, move in result.moves.items()
        )


def _first_few(items: list[str]) -> list[str]:
    return items if len(items) <= _MOST_NAMED else [*items[:_MOST_NAMED], f"and {len(items) - _MOST_NAMED} more days"]
