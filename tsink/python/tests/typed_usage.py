"""What a user's typed program does. It is not run: mypy must accept it, with no cast."""

from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import assert_type

import numpy as np
import pandas as pd

import tsink
import tsink.aio


def total(db: tsink.Store, since: tsink.Time | None, step: tsink.Duration, tz: tsink.Zone) -> float:
    db.aggregate("m", "avg", step, start=since).to_pandas(tz)
    return float(sum(db.select("m", start=since)[0].values))


def write(path: Path, frame: pd.DataFrame) -> None:
    options: tsink.Options = {"precision": "ms", "retention": timedelta(days=7)}
    with tsink.open(path, **options) as db:
        rows = [("m", {"k": "v"}, datetime.now(UTC), 1.5)]
        assert_type(db.insert(rows).stored, int)
        db.insert([tsink.Row("m", None, np.datetime64("2024-01-01"), np.float32(1))])
        db.insert_arrays("m", np.arange(3), [1.0, 2.0, 3.0])
        db.insert_frame(frame, label_columns=["site"])
        db.select(limit="3")  # type: ignore[arg-type]


async def read() -> None:
    async with tsink.aio.open("data") as db:
        assert_type(await db.select("m", labels={"k": "v"}), tsink.Result)
        await db.select(begin=0)  # type: ignore[call-arg]
