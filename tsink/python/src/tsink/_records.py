"""The plain records that calls take and return."""

from __future__ import annotations

from collections.abc import Mapping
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


class Written(NamedTuple):
    """What a write did."""

    stored: int
    durable: bool
    """Whether the points would survive a power cut now."""
    sequence: int
    """The write's place among all writes and deletes; 0 if it stored nothing."""


class Rollup(NamedTuple):
    """A stored policy to keep aggregates. A retention of None is for ever."""

    name: str
    selector: str
    resolution: timedelta
    funcs: tuple[str, ...]
    retention: timedelta | None


class VerifyReport(NamedTuple):
    """How much Store.verify has read."""

    segments: int
    series: int
    chunks: int
    points: int
    bytes: int


class RepairReport(NamedTuple):
    """What tsink.repair did, and what is lost."""

    actions: list[str]
    lost: list[str]
