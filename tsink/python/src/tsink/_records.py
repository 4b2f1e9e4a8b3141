"""The plain records that calls take and return. Those that may gain a field are no tuples."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import timedelta
from typing import NamedTuple

from ._time import Time
from ._values import Value


class Row(NamedTuple):
    """One point with the name of its series. A plain tuple does as well."""

    metric: str
    labels: Mapping[str, str] | None
    time: Time
    value: Value


class Identity(NamedTuple):
    """The name of a series."""

    metric: str
    labels: dict[str, str]


@dataclass(frozen=True, slots=True, kw_only=True)
class Written:
    """What a write did."""

    stored: int
    durable: bool
    """Whether the points would survive a power cut now."""
    sequence: int
    """The write's place among all writes and deletes; 0 if it stored nothing."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Rollup:
    """A stored policy to keep aggregates. A retention of None is for ever."""

    name: str
    selector: str
    resolution: timedelta
    funcs: tuple[str, ...]
    retention: timedelta | None


@dataclass(frozen=True, slots=True, kw_only=True)
class VerifyReport:
    """How much Store.verify has read."""

    segments: int
    series: int
    chunks: int
    points: int
    bytes: int


@dataclass(frozen=True, slots=True, kw_only=True)
class Loss:
    """Data that could not be recovered. What is not known is None."""

    description: str
    """All that is known, in one line."""
    file: str | None
    series: Identity | None
    first: int | None
    """The timestamp of the series' first lost point."""
    last: int | None
    points: int | None

    def __str__(self) -> str:
        return self.description


@dataclass(frozen=True, slots=True, kw_only=True)
class RepairReport:
    """What tsink.repair did, and what is lost."""

    actions: list[str]
    lost: list[Loss]
