"""An embedded time-series database: fast, compact, exact and crash-safe.

    with tsink.open("data") as db:
        db.insert([("temperature", {"room": "lab"}, datetime.now(UTC), 21.5)])
        frame = db.select("temperature").to_pandas()

A Store is safe to use from any thread, and its calls release the GIL. It does not survive a
fork. tsink.aio has the same calls for asyncio. NumPy and pandas are imported only by the
calls that take or give their types.
"""

from ._errors import (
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
    UnavailableError,
    UnhealthyError,
    ValueTypeError,
    VersionError,
)
from ._histogram import Histogram
from ._options import Filter, Options
from ._records import Identity, Loss, RepairReport, Rollup, Row, VerifyReport, Written
from ._result import Result, Series
from ._store import Store, open, repair, restore
from ._time import Duration, Precision, Time, Zone
from ._values import UInt, Value

__version__ = "0.1.0"

__all__ = [
    "ClosedError",
    "CorruptionError",
    "DiskFullError",
    "Duration",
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
    "Loss",
    "NoStoreError",
    "NotStoreError",
    "Options",
    "OutOfRangeError",
    "OverloadedError",
    "Precision",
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
    "Time",
    "UInt",
    "UnavailableError",
    "UnhealthyError",
    "Value",
    "ValueTypeError",
    "VerifyReport",
    "VersionError",
    "Written",
    "Zone",
    "open",
    "repair",
    "restore",
]
