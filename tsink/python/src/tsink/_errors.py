"""The exceptions. The engine names the class of each error that it reports."""

from collections.abc import Sequence
from typing import Any


class Error(Exception):
    """The base of all that tsink raises."""

    def __init_subclass__(cls) -> None:
        if cls.__module__ == __name__:
            cls.__module__ = "tsink"  # as a traceback should name it

    def __reduce__(self) -> Any:
        # An OSError keeps errno outside its __dict__, and would leave it in the worker that raised it.
        errno = {"errno": self.errno} if isinstance(self, OSError) else {}
        return type(self), self.args, vars(self) | errno


class InvalidError(Error, ValueError):
    """A row, time, selector, expression or option is malformed, or past a limit."""


class ValueTypeError(Error, TypeError):
    """The series holds another type of value, or tsink has no such type."""


class FutureError(InvalidError):
    """A point is further ahead of the clock than future_limit allows."""


class ExpiredError(InvalidError):
    """A point is older than its series' retention."""


class OutOfRangeError(Error, OverflowError):
    """A time, an integer or a sum does not fit 64 bits."""


class RefusedError(Error):
    """Some rows of a write were refused. The others are stored."""

    stored: int
    """The number of points stored."""
    rows: Sequence[int]
    """The position of the row of each refused point."""
    reasons: Sequence[Error]
    """Why the first hundred of those were refused."""


class ClosedError(Error):
    """The store is closed."""


class ForkError(Error, RuntimeError):
    """The process is a fork of one that had started the engine."""


class LockedError(Error):
    """The folder is open elsewhere, in this process or another."""


class NoStoreError(Error, FileNotFoundError):
    """There is no store, and the options forbid making one."""


class NotStoreError(Error):
    """The folder holds something else. It is left untouched."""


class VersionError(Error):
    """A newer release wrote the store."""


class PrecisionError(InvalidError):
    """The store has another precision than the one asked for."""


class ReadOnlyError(Error):
    """The store was opened with read_only."""


class StorageError(Error, OSError):
    """The file system failed."""


class DiskFullError(StorageError):
    """The disk has no room. A retry succeeds once it has."""


class CorruptionError(Error):
    """A file is damaged; see tsink.repair."""

    file: str | None = None
    offset: int | None = None


class UnavailableError(Error):
    """The answer needs a segment that has moved to a bucket."""


class UnhealthyError(Error):
    """Background work is failing."""


class OverloadedError(Error):
    """A write found no room within write_timeout. Nothing was stored; a retry can succeed."""


class LimitError(Error):
    """A write would create too many series, or a query needs too many or too much memory."""


class QueryTimeoutError(Error, TimeoutError):
    """PromQL ran for longer than promql_timeout."""


class CancelledError(Error):
    """The call was stopped. Users see the cause instead: Ctrl-C, or asyncio's CancelledError."""


def from_engine(failure: dict[str, Any]) -> Error:
    error: Error = globals()[failure["class"]](failure["message"])
    for name, value in failure["attributes"].items():
        setattr(error, name, value)
    return error


def at_row(row: int, error: Error) -> Error:
    return type(error)(f"row {row}: {error}")


def shown(number: int) -> str:
    """Returns an integer for a message. Python refuses to print one of thousands of digits."""
    return str(number) if number.bit_length() <= 128 else f"an integer of {number.bit_length()} bits"


def refused(stored: int, rows: Sequence[int], reasons: Sequence[Error]) -> RefusedError:
    first = [f"row {row}: {reason}" for row, reason in zip(rows[:3], reasons, strict=False)]
    if len(rows) > len(first):
        first.append(f"and {len(rows) - len(first)} more")
    error = RefusedError(f"{len(rows)} of {len(rows) + stored} points refused; " + "; ".join(first))
    error.stored, error.rows, error.reasons = stored, rows, reasons
    return error
