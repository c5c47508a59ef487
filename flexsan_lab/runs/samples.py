"""Single pings and goodput intervals, read back from a run's raw tool output. All times are in lab time."""

import contextlib
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from flexsan_lab.errors import InputError
from flexsan_lab.readers.detect import read_log
from flexsan_lab.readers.iperf3 import parse_iperf3
from flexsan_lab.readers.ping import PingResult, parse_ping
from flexsan_lab.runs.folder import UE_ROWS, Row, RunFolder
from flexsan_lab.runs.frames import Run

_PING = re.compile(r"ping-(?P<ue>.+)\.txt")
_IPERF3 = re.compile(r"iperf3-(?P<ue>.+)-(?P<direction>downlink|uplink)-(?:client|server)\.json")
_MOST_PINGS = 10_000_000  # a summary that claims more is not filled up with lost ones


class Samples:
    """Rows are named by their index in `run.rows`. A file that is missing or unreadable gives no samples."""

    def __init__(self, run: Run) -> None:
        self._run, self._experiment = run, run.section("experiment")
        self._points = RunFolder(run.path).rows() if (run.path / "raw").is_dir() else {}
        self._keys = list(self._points)

    def _files(self, index: int, pattern: re.Pattern[str]) -> Iterator[tuple[Path, dict[str, str], Row]]:
        if index >= len(self._keys):
            return
        row = self._points[key := self._keys[index]]
        if row.get("backend") == "imported":  # its logs have any names, so each is tried as a ping log
            files = sorted((self._run.path / "raw" / key).glob("*")) if pattern is _PING else []
            yield from ((file, {"ue": file.name}, row) for file in files)
            return
        # Cells side by side share the folder of one of their points.
        shared = row.get("raw") if row.get("raw") in self._keys else key
        ues = [ue.get("ue") for ue in row.get(UE_ROWS, ())]
        if isinstance(attempt := row.get("attempts"), int):
            for file in sorted((self._run.path / "raw" / str(shared) / f"attempt-{attempt}").glob("*")):
                if (found := pattern.fullmatch(file.name)) and (found["ue"] in ues or not ues):
                    yield file, found.groupdict(), row

    def round_trips(self, indexes: Iterable[int]) -> pd.DataFrame:
        """A row for each ping: `row`, `ue`, `time_s` from the window's start, and `rtt_ms`, which is NaN if lost."""
        frames = []
        for index in indexes:
            for file, names, row in self._files(index, _PING):
                with contextlib.suppress(InputError, OSError):
                    pings = self._pings(read_log(file, parse_ping), row.get("time_scale") or 1.0)
                    frames.append(pd.DataFrame({"row": index, "ue": names["ue"], **pings}))
        return pd.concat(frames, ignore_index=True) if frames else _empty("rtt_ms")

    def _pings(self, result: PingResult, scale: float) -> dict[str, Any]:
        replies, interval_s = result.replies, self._experiment.get("ping_interval_s")
        rtts_ms = np.array([reply.rtt_ms * scale for reply in replies])
        if not isinstance(interval_s, int | float) or any(reply.time is None for reply in replies):
            unanswered = min(max((result.sent or 0) - result.received, 0), _MOST_PINGS) if replies else 0
            return {"time_s": np.nan, "rtt_ms": np.append(rtts_ms, np.full(unanswered, np.nan))}
        numbers = np.array([reply.seq - 1 for reply in replies], dtype=int)
        sent_s = np.array([reply.time for reply in replies], dtype=float) * scale - rtts_ms / 1000
        # ping sends each a little late, and a lost one is taken to be as late as its neighbours.
        late_s = sent_s - numbers * interval_s
        late_s -= late_s.min(initial=np.inf)
        lost = np.setdiff1d(np.arange(min(result.sent or 0, _MOST_PINGS)), numbers)
        order = np.argsort(numbers)
        lost_late_s = np.interp(lost, numbers[order], late_s[order]) if replies else 0
        times_s = np.append(numbers * interval_s + late_s, lost * interval_s + lost_late_s)
        order = np.argsort(times_s)
        return {"time_s": times_s[order], "rtt_ms": np.append(rtts_ms, np.full(len(lost), np.nan))[order]}

    def goodputs(self, indexes: Iterable[int]) -> pd.DataFrame:
        """A row for each interval of each receiver: `row`, `ue`, `direction`, its middle `time_s`, and `mbps`."""
        warmup_s, duration_s = (self._experiment.get(name) for name in ("warmup_s", "duration_s"))
        if not (isinstance(warmup_s, int | float) and isinstance(duration_s, int | float)):
            return _empty("mbps")
        found = []
        for index in indexes:
            for file, names, row in self._files(index, _IPERF3):
                scale = row.get("time_scale") or 1.0
                with contextlib.suppress(InputError, OSError):
                    for part in read_log(file, parse_iperf3).received_intervals:
                        time_s = (part.start_s + part.end_s) / 2 * scale - warmup_s
                        if 0 <= time_s <= duration_s and part.end_s > part.start_s:
                            mbps = part.bytes * 8e-6 / ((part.end_s - part.start_s) * scale)
                            found.append({"row": index, **names, "time_s": time_s, "mbps": mbps})
        return pd.DataFrame(found) if found else _empty("mbps")


def _empty(measure: str) -> pd.DataFrame:
    return pd.DataFrame(columns=["row", "ue", "time_s", measure]).astype({"time_s": float, measure: float})
