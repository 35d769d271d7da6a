"""A progress bar that appears only once the work has taken a while."""

import time
from types import TracebackType
from typing import Any, Self

_PATIENCE = 3.0


class Progress:
    """Shows on standard error how far the work has come. tqdm is imported when the bar appears."""

    def __init__(
        self, title: str, start: float, end: float, shown: bool, patience: float = _PATIENCE
    ) -> None:
        self._title, self._start, self._total = title, start, end - start
        self._due = time.monotonic() + patience if shown else float("inf")
        self._bar: Any = None

    def reached(self, position: float) -> None:
        done = min(float(position - self._start), self._total)
        if self._bar is not None:
            self._bar.update(done - self._bar.n)
        elif time.monotonic() >= self._due:
            from tqdm import tqdm

            layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
            self._bar = tqdm(desc=self._title, total=self._total, initial=done, bar_format=layout)

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        fault: BaseException | None,
        trajectory: TracebackType | None,
    ) -> None:
        if self._bar is not None:
            self._bar.close()
