"""How far the pull of an image has come, from the events that the Docker engine sends."""

from collections.abc import Mapping
from typing import Any

_FINISHED = ("Pull complete", "Already exists")
_DOWNLOADED = ("Verifying Checksum", "Download complete", "Extracting", "Pull complete")
_OF_A_LAYER = ("Pulling fs layer", "Waiting", "Downloading", *_DOWNLOADED, *_FINISHED)


class PullProgress:
    def __init__(self) -> None:
        self.events = 0
        self._finished: dict[str, bool] = {}  # by layer
        self._bytes: dict[str, tuple[int, int]] = {}  # by layer: downloaded, and its size

    def add(self, event: Mapping[str, Any]) -> None:
        self.events += 1
        layer, status, detail = event.get("id"), event.get("status"), event.get("progressDetail") or {}
        if not layer or status not in _OF_A_LAYER:
            return
        self._finished[layer] = status in _FINISHED
        if status == "Downloading":
            self._bytes[layer] = detail.get("current", 0), max(detail.get("total", 0), detail.get("current", 0))
        elif status in _DOWNLOADED and layer in self._bytes:
            self._bytes[layer] = self._bytes[layer][1], self._bytes[layer][1]

    def __str__(self) -> str:
        """The engine tells a layer's size only once its download begins, so the total can grow."""
        finished, sizes = list(self._finished.values()), list(self._bytes.values())
        if not finished:
            return "waiting for the registry"
        have_mb, total_mb = sum(have for have, _ in sizes) / 1e6, sum(size for _, size in sizes) / 1e6
        return f"{have_mb:.1f} of {total_mb:.1f} MB, {sum(finished)} of {len(finished)} layers ready"
