"""Uses the installed package where there is neither Go nor NumPy."""

import importlib.resources
import importlib.util
import shutil

import tsink

assert not shutil.which("go")
assert not importlib.util.find_spec("numpy")
assert importlib.resources.files(tsink).joinpath("py.typed").is_file()

with tsink.open("data", precision="s") as db:
    db.insert([("temperature", {"room": "lab"}, 60, 21.5)])
with tsink.open("data") as db:
    assert list(db.select("temperature")[0]) == [(60, 21.5)]
    assert db.promql("temperature * 2", 61)[0].values == [43.0]
print("stored and read a point from Python")
