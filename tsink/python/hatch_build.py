"""Compiles the engine into the wheel."""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface
from packaging.tags import platform_tags


class EngineHook(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        if not shutil.which("go"):
            raise SystemExit("Building tsink needs Go and a C compiler. Its wheel needs neither.")
        library = "src/tsink/libtsink" + (".dll" if os.name == "nt" else ".so")
        # With -trimpath, Go's cache serves a build of the same sources in any folder.
        flags = ["-trimpath", "-buildvcs=false", "-buildmode=c-shared", "-ldflags=-s -w"]
        self.go("build", *flags, "-o", library, "./libtsink")
        Path(self.root, library).with_suffix(".h").unlink(missing_ok=True)

        # ctypes ties the wheel to no version of Python. A manylinux tag would be a promise
        # about old C libraries, which is auditwheel's to make.
        platform = next(p for p in platform_tags() if not p.startswith(("manylinux", "musllinux")))
        build_data["tag"] = f"py3-none-{platform}"
        build_data["pure_python"] = False
        build_data["artifacts"].append(library)

        top = Path(self.root).parents[1]
        self.scratch = tempfile.TemporaryDirectory()
        notices = os.path.join(self.scratch.name, "NOTICES")
        self.go("run", str(top / ".ci/pack/notices/main.go"), "./libtsink", notices)
        build_data["extra_metadata"] |= {str(top / "LICENSE"): "LICENSE", notices: "NOTICES"}

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self.scratch.cleanup()

    def go(self, *arguments: str) -> None:
        subprocess.run(["go", *arguments], cwd=self.root, env={**os.environ, "CGO_ENABLED": "1"}, check=True)
