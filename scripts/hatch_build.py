"""Puts the Julia package inside the wheel. An editable install uses the checkout's instead."""

import json
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class JuliaPackageHook(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self._scratch = tempfile.TemporaryDirectory()
        if version == "editable":
            return
        root, included = Path(self.root), build_data["force_include"]
        for part in ("Project.toml", "src", "ext"):
            included[str(root / "julia" / part)] = f"sanode/julia/{part}"

        # The path is relative to the file that holds it, and the package has moved.
        declared = json.loads((root / "python/sanode/juliapkg.json").read_text(encoding="utf-8"))
        declared["packages"]["Sanode"]["path"] = "julia"
        rewritten = Path(self._scratch.name, "juliapkg.json")
        rewritten.write_text(json.dumps(declared, indent=2), encoding="utf-8")
        included[str(rewritten)] = "sanode/juliapkg.json"

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._scratch.cleanup()
