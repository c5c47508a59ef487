import json
import shutil

from flexsan_lab.report.demo.recording import frames, summarise
from flexsan_lab.report.demo.users import UserTotals
from tests.support import RELEASED


def test_each_second_is_served_waiting_or_rejected_and_a_lost_ping_is_not_on_time():
    totals = UserTotals()
    counts = {"replies": 90, "late": 5, "pings_lost": 10, "datagrams": 0, "datagrams_lost": 0}
    states = [(0, None, None, "queue"), (1, None, None, "band"), (2, None, None, "band"), (3, 0, None, "deadline"),
              (5, 2, 0, "cheaper"), (9, 2, 2, "cheaper")]  # fmt: skip
    for elapsed_s, wanted, split, cause in states:
        user = {"id": "a", "deadline_ms": 50, "demand_mbps": 1, "wanted": wanted, "split": split, "cause": cause}
        never = user | dict.fromkeys(counts, 0) | {"id": "b", "wanted": None, "split": None, "cause": "link"}
        totals.add({"elapsed_s": elapsed_s, "real": [user | counts, never]})
    served, never = totals.rows()
    assert [served[name] for name in ("rejected_s", "waiting_s", "served_s")] == [3, 2, 4]
    assert (served["on_time_pct"], served["rejected_for"]) == (85, "band;queue")
    assert (never["on_time_pct"], never["rejected_s"], never["rejected_for"]) == (None, 9, "link")


def test_the_summary_counts_the_frames_in_which_a_cell_was_behind(tmp_path):
    demo = shutil.copytree(RELEASED / "demo", tmp_path / "demo")
    recorded = list(frames(demo))[:5]
    for frame, speeds in zip(recorded, ([1, 0.9], [1, 1], [0.99], [1.1], [None]), strict=True):
        frame["cells"] = [{"speed": speed} for speed in speeds]
    (demo / "frames.jsonl").write_text("".join(json.dumps(frame) + "\n" for frame in recorded))
    assert summarise(demo)[0]["behind_pct"] == 25
