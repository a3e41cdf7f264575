"""Rows of text from the columns of a data frame. Every source becomes such rows, so that one reader serves them all."""

import datetime as dt
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from ....errors import InputError

Row = tuple[int, list[str]]  # with its line number
Rows = Iterator[Row]
# For some columns, by index, a test of a cell. A source that can do so cheaply leaves out the rows that fail one.
Sieves = Mapping[int, Callable[[str], bool]]

BATCH_ROWS = 20_000
_NOTHING = ("nan", "NaT", "<NA>")
_LIKE_THOUSANDS = re.compile(r"-?\d+\.\d{3}")


def text_of(value: Any) -> str:
    text = str(value)
    if value is None or text in _NOTHING:
        return ""
    if isinstance(value, float):
        # With its exponent, a number cannot be mistaken for one with thousands marked.
        return f"{text}e0" if _LIKE_THOUSANDS.fullmatch(text) else text.removesuffix(".0")
    if isinstance(value, dt.datetime):
        return value.date().isoformat() if value.time() == dt.time() else value.isoformat(" ")
    if isinstance(value, dt.timedelta):
        return text_of(value / dt.timedelta(days=1)) + "d"
    if (kind := getattr(getattr(value, "dtype", None), "kind", None)) in ("m", "M") and not value.shape:
        return text_of(value.astype(f"{kind}8[us]").item())  # one of numpy's durations or moments
    return text


def frame_rows(frame: Any, sieves: Sieves) -> Rows:
    """Of a mapping from headings to columns, or any frame that narwhals knows. The headings are line 1."""
    if isinstance(frame, Mapping):
        return _mapping_rows(frame)
    import narwhals as nw  # slow to import, and files of text do without it

    if nw.dependencies.is_pandas_like_dataframe(frame):
        frame = frame.reset_index(drop=not any(frame.index.names), allow_duplicates=True)
        numbered = frame.set_axis([str(index) for index in range(frame.shape[1])], axis=1)  # headings may repeat
        return batch_rows(frame.columns, [numbered], sieves)
    try:
        known = nw.from_native(frame)
    except TypeError:
        raise InputError(f"expected a file's path or a data frame, not a {type(frame).__name__}") from None
    if isinstance(known, nw.LazyFrame):
        return _lazy_rows(known, sieves)
    return batch_rows(known.columns, [frame], sieves)


def batch_rows(headings: Iterable[Any], frames: Iterable[Any], sieves: Sieves) -> Rows:
    """`frames` are the consecutive pieces of one table."""
    import narwhals as nw

    yield 1, [text_of(heading) for heading in headings]
    first_line = 2
    for native in frames:
        frame = nw.from_native(native, eager_only=True)
        for start in range(0, len(frame), BATCH_ROWS):
            batch = frame[start : start + BATCH_ROWS]
            kept = _sifted(batch, sieves)
            columns = [_texts(column.to_list()) for column in batch[kept].iter_columns()]
            for index, *cells in zip(kept, *columns, strict=True):
                yield first_line + start + index, cells
        first_line += len(frame)


def _sifted(batch: Any, sieves: Sieves) -> list[int]:
    """The rows to keep. A blank cell may stand for the one above it, so rows with one under them stay."""
    passes = np.ones(len(batch), dtype=bool)
    for index, test in sieves.items():
        column = batch.get_column(batch.columns[index])
        values = column.unique().to_list()
        if all(text_of(value).strip() for value in values):
            passing = [value for value in values if test(text_of(value))]
            if len(passing) < len(values):
                passes &= _is_among(column, passing)
    passes[-1] = True
    return np.flatnonzero(passes).tolist()


def _is_among(column: Any, values: list[Any]) -> Any:
    if not values:
        return False
    wanted = set(values)  # the libraries' own tests differ on categories, zones and units of time
    return [value in wanted for value in column.to_list()]


def _texts(values: list[Any]) -> list[str]:
    try:
        texts = {value: text_of(value) for value in set(values)}
    except TypeError:  # the cells hold lists
        return [str(value) for value in values]
    return [texts[value] for value in values]


def _lazy_rows(frame: Any, sieves: Sieves) -> Rows:
    def pieces() -> Iterator[Any]:
        native = frame.to_native()
        if hasattr(native, "collect_batches"):
            yield from native.collect_batches(chunk_size=BATCH_ROWS)
        else:
            yield frame.collect().to_native()

    return batch_rows(frame.collect_schema().names(), pieces(), sieves)


def _mapping_rows(columns: Mapping[Any, Any]) -> Rows:
    def is_list(column: Any) -> bool:
        return hasattr(column, "__len__") and not isinstance(column, str)

    sizes = {len(column) for column in columns.values() if is_list(column)}
    if len(sizes) != 1:
        raise InputError("the columns must be lists of one length, or single values")
    size = sizes.pop()
    yield 1, [text_of(heading) for heading in columns]
    lists = [column if is_list(column) else [column] * size for column in columns.values()]
    for line, row in enumerate(zip(*lists, strict=True), 2):
        yield line, [text_of(value) for value in row]
