from flexsan_lab.report.demo.users import UserTotals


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
