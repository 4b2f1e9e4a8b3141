"""Calls into the engine, through the interface that libtsink/tsink.h describes."""

import ctypes
import itertools
import json
import numbers
import os
import threading
import weakref
from array import array
from contextvars import ContextVar
from typing import Any, NamedTuple

from ._errors import ForkError, InvalidError, LimitError, from_engine


class Points(NamedTuple):
    """The buffers of a write: bytes, or aligned and contiguous arrays of either library."""

    times: Any = b""
    words: Any = b""
    heap: bytes = b""
    series: Any = b""
    kinds: Any = b""


class Reply(NamedTuple):
    result: Any
    times: memoryview
    words: memoryview
    heap: memoryview


class _Buffer(ctypes.Structure):
    _fields_ = (("data", ctypes.c_void_p), ("size", ctypes.c_size_t))


_Request = _Buffer * (1 + len(Points._fields))
_Reply = _Buffer * len(Reply._fields)
_NO_POINTS = Points()
_COPY_BELOW = 1 << 16

cancellation: ContextVar[threading.Event | None] = ContextVar("cancellation", default=None)
"""An event that stops the calls of this context."""

new_id = itertools.count(1).__next__

# What the engine is reading, by call. However Python unwinds, it stays until the call ends.
_lent: dict[int, object] = {}

_library: ctypes.CDLL | None = None
_owner: int | None = None


def forked() -> bool:
    """Reports whether the engine was started in a parent, whose threads a fork does not copy."""
    return _owner is not None and _owner != os.getpid()


def _load() -> ctypes.CDLL:
    """Starts the engine at its first use, so that a process may import tsink and then fork."""
    global _library, _owner
    if forked():
        raise ForkError(
            "tsink cannot run in a fork of a process that has used it; start workers with "
            "multiprocessing.get_context('spawn'), or fork before the first use"
        )
    if _library is None:
        _owner = os.getpid()
        name = "libtsink.dll" if os.name == "nt" else "libtsink.so"
        library = ctypes.CDLL(os.path.join(os.path.dirname(__file__), name))  # CDLL releases the GIL
        library.tsink_start.argtypes = (ctypes.c_uint64, ctypes.POINTER(_Buffer))
        library.tsink_wait.argtypes = (ctypes.c_uint64, ctypes.c_int, ctypes.POINTER(_Buffer))
        library.tsink_free.argtypes = (ctypes.c_void_p,)
        library.tsink_start.restype = library.tsink_free.restype = None
        _library = library
    return _library


def _lend(data: Any) -> _Buffer:
    if isinstance(data, bytes):
        return _Buffer(ctypes.cast(ctypes.c_char_p(data), ctypes.c_void_p), len(data))
    if isinstance(data, array):
        return _Buffer(data.buffer_info()[0], len(data) * data.itemsize)
    return _Buffer(data.ctypes.data, data.nbytes)


def _take(library: ctypes.CDLL, buffer: _Buffer) -> memoryview:
    """Returns a view that owns the buffer's memory."""
    address, size = buffer.data, buffer.size
    buffer.data = None
    if address is None:
        return memoryview(bytearray())
    if size < _COPY_BELOW:
        copy = bytearray(ctypes.string_at(address, size))
        library.tsink_free(address)
        return memoryview(copy)
    owner = (ctypes.c_ubyte * size).from_address(address)
    weakref.finalize(owner, library.tsink_free, address).atexit = False
    return memoryview(owner).cast("B")


def _plain(value: object) -> object:
    """Lets NumPy's numbers stand for Python's."""
    if isinstance(value, numbers.Integral):
        return int(value)
    if isinstance(value, numbers.Real):
        return float(value)
    raise TypeError(f"{value!r} is no text or number")


def call(operation: str, store: int, arguments: dict[str, Any], points: Points = _NO_POINTS) -> Reply:
    library = _load()
    head = {"operation": operation, "store": store, "arguments": arguments}
    try:
        document = json.dumps(head, ensure_ascii=False, allow_nan=False, default=_plain).encode()
    except UnicodeEncodeError as error:
        around = error.object[max(error.start - 20, 0) : error.end + 20]
        raise InvalidError(f"names and queries must be Unicode; there is a surrogate in {around!r}") from None
    except (TypeError, ValueError) as error:
        raise InvalidError(f"invalid argument: {error}") from None
    request, reply = _Request(_lend(document), *map(_lend, points)), _Reply()
    cancelled, ident = cancellation.get(), new_id()

    _lent[ident] = (document, points)
    try:
        library.tsink_start(ident, request)
        while not library.tsink_wait(ident, cancelled is not None and cancelled.is_set(), reply):
            pass
    except BaseException:  # KeyboardInterrupt, or whatever else a signal handler raises
        while not library.tsink_wait(ident, True, reply):
            pass
        del _lent[ident]
        raise
    else:
        del _lent[ident]
    finally:
        text, *buffers = (_take(library, buffer) for buffer in reply)

    if not text:
        raise LimitError("no memory for the answer")
    answer = json.loads(bytes(text))
    if "error" in answer:
        raise from_engine(answer["error"])
    return Reply(answer["result"], *buffers)
