"""An embedded time-series database: fast, compact, exact and crash-safe.

    with tsink.open("data") as db:
        db.insert([("temperature", {"room": "lab"}, datetime.now(UTC), 21.5)])
        frame = db.select("temperature").to_pandas()

A Store is safe to use from any thread, and its calls release the GIL. It does not survive a
fork. tsink.aio has the same calls for asyncio. NumPy and pandas are imported only by the
calls that take or give their types.
"""

from ._errors import (
    CancelledError,
    ClosedError,
    CorruptionError,
    DiskFullError,
    Error,
    ExpiredError,
    ForkError,
    FutureError,
    InvalidError,
    LimitError,
    LockedError,
    NoStoreError,
    NotStoreError,
    OutOfRangeError,
    OverloadedError,
    PrecisionError,
    QueryTimeoutError,
    ReadOnlyError,
    RefusedError,
    StorageError,
    UnhealthyError,
    ValueTypeError,
    VersionError,
)
from ._histogram import Histogram
from ._options import Filter, Options
from ._records import Identity, RepairReport, Rollup, Row, VerifyReport, Written
from ._result import Result, Series
from ._store import Store, open, repair, restore
from ._values import UInt, Value

__all__ = [
    "CancelledError",
    "ClosedError",
    "CorruptionError",
    "DiskFullError",
    "Error",
    "ExpiredError",
    "Filter",
    "ForkError",
    "FutureError",
    "Histogram",
    "Identity",
    "InvalidError",
    "LimitError",
    "LockedError",
    "NoStoreError",
    "NotStoreError",
    "Options",
    "OutOfRangeError",
    "OverloadedError",
    "PrecisionError",
    "QueryTimeoutError",
    "ReadOnlyError",
    "RefusedError",
    "RepairReport",
    "Result",
    "Rollup",
    "Row",
    "Series",
    "StorageError",
    "Store",
    "UInt",
    "UnhealthyError",
    "Value",
    "ValueTypeError",
    "VerifyReport",
    "VersionError",
    "Written",
    "open",
    "repair",
    "restore",
]
