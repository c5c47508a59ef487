"""The report of an orchestration: what each policy promised, and what its users got."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib import rc_context
from matplotlib.figure import Figure
from scipy.special import stdtrit

from flexsan_lab.report.page import Section, number, records, save_figure, write_frame
from flexsan_lab.report.panels import SCREEN, Size
from flexsan_lab.runs.frames import Run, union

POLICY_NAMES = {
    "tago": "FlexSAN (TAGO)",
    "fast": "FlexSAN, optimised",
    "greedy": "Cheaper split, in order of arrival",
    "gnb": "gNB alone",
    "gnb-opt": "gNB alone, optimised",
    "du": "DU alone",
    "du-opt": "DU alone, optimised",
}
_STATIC = ("gnb", "gnb-opt", "du", "du-opt")
_MEASURES = {
    "admitted": "Admitted: the model's promise",
    "served": "Really served",
    "payload_cpu_pct": "Payload CPU %",
    "predicted_payload_cpu_pct": "By the model %",
    "budget_pct": "Budget %",
    "over_budget_pct": "CPU less budget %",
}
_MEASURED, _PREDICTED = "#0b62a4", "#cfd4da"


def _sum_if_all_known(parts: pd.Series) -> float:
    return parts.sum(skipna=False)


def policy_rows(run: Run) -> pd.DataFrame:
    """A row for each policy and repeat, summed over its cells. A split that runs no cell costs no CPU."""
    rows = run.rows[run.rows["status"] == "ok"].reindex(
        columns=[*dict.fromkeys([*run.rows.columns, *_MEASURES, "repeat"])]
    )
    rows["payload_cpu_pct"] /= rows["sim_speed"]
    rows.loc[rows["admitted"] == 0, ["payload_cpu_pct", "predicted_payload_cpu_pct"]] = 0.0
    groups = rows.groupby(["ues", "policy", "repeat"])
    sums = ["admitted", "served", "payload_cpu_pct", "predicted_payload_cpu_pct"]
    totals = groups[sums].agg(_sum_if_all_known).join(groups[["budget_pct", "time_scale", "nodes"]].first())
    totals["flags"] = groups["flags"].agg(union)
    return totals.assign(over_budget_pct=totals["payload_cpu_pct"] - totals["budget_pct"]).reset_index()


def _with_interval(values: pd.Series) -> str | None:
    """Repeats that are all equal get none: an interval of no width would claim too much."""
    if values.nunique() < 2:
        return number(values.mean())
    return f"{number(values.mean())} ± {number(float(values.sem() * stdtrit(values.count() - 1, 0.975)))}"


def _by_policy(totals: pd.DataFrame) -> dict[str, pd.DataFrame]:
    return {policy: mine for policy in POLICY_NAMES if len(mine := totals[totals["policy"] == policy])}


def orchestration_findings(run: Run) -> list[str]:
    if not (run.rows["status"] == "ok").any():
        return []
    totals = policy_rows(run)
    return [text for users in sorted(set(totals["ues"])) for text in _findings(totals[totals["ues"] == users], users)]


def _gain_in_words(gains: pd.Series, rival: str) -> str:
    if gains.count() and not gains.dropna().any():
        return f"no more and no fewer than {rival}, in every repeat"
    direction, sizes = ("fewer", -gains) if gains.mean() < 0 else ("more", gains)
    return f"{_with_interval(sizes)} {direction} than {rival}"


def _findings(totals: pd.DataFrame, users: int) -> Iterator[str]:
    """Gains are paired by repeat, as every policy of a repeat had the same users."""
    served = totals.pivot_table(index="repeat", columns="policy", values="served")
    if static := [policy for policy in _STATIC if policy in served]:
        best = str(served[static].mean().idxmax())
        for policy in (name for name in ("tago", "fast") if name in served):
            gain = _gain_in_words(served[policy] - served[best], f"the best static payload ({POLICY_NAMES[best]})")
            yield f"Of {users} users, {POLICY_NAMES[policy]} served {gain}."
    repeats = totals.groupby("repeat")
    yield (
        f"Over all policies and repeats, {totals['served'].sum():.0f} of the {totals['admitted'].sum():.0f} admitted "
        "users were really served."
    )
    if totals["payload_cpu_pct"].notna().any():
        error = 100 * (totals["payload_cpu_pct"] / totals["predicted_payload_cpu_pct"].replace(0, np.nan) - 1)
        yield (
            f"The payload's CPU differed from the model's by {_with_interval(error.groupby(totals['repeat']).mean())}"
            f"%, and was over its budget in {(totals['over_budget_pct'] > 0).sum()} of {len(totals)} windows. "
            "The budget is planned for and not enforced, so going over it harms no user here."
        )
    yield (
        f"Each figure is a mean ± half its 95% interval over {len(repeats)} repeat{'' if len(repeats) == 1 else 's'}, "
        "each with other users. Repeats that are all equal give no interval. "
        "It holds for this budget and these users only."
    )


def policies_figure(totals: pd.DataFrame, users: int, size: Size = SCREEN) -> Figure:
    with rc_context(size.style):
        return _draw_policies(totals, users, narrow=size != SCREEN, width=size.width)


def _draw_policies(totals: pd.DataFrame, users: int, narrow: bool, width: float) -> Figure:
    policies = _by_policy(totals)
    figure = Figure(figsize=(width, 1.6 + 0.45 * len(policies)), layout="constrained")
    counts, cpu = figure.subplots(*((2, 1) if narrow else (1, 2)), sharey=True)
    for axes, measured, predicted in (
        (counts, "served", "admitted"),
        (cpu, "payload_cpu_pct", "predicted_payload_cpu_pct"),
    ):
        for place, mine in enumerate(policies.values()):
            axes.barh(place - 0.19, mine[predicted].mean(), 0.36, color=_PREDICTED, label="by the model")
            axes.barh(place + 0.19, mine[measured].mean(), 0.36, color=_MEASURED, label="measured")
            axes.plot(mine[measured], [place + 0.19] * len(mine), "k.", label="each repeat")
    cpu.axvline(totals["budget_pct"].mean(), color="#c4111b", linestyle="--", label="budget, mean")
    counts.set_yticks(range(len(policies)), [POLICY_NAMES[policy] for policy in policies])
    counts.set(xlabel=f"Users served, of {users}", xlim=(0, users * 1.03), ylim=(len(policies) - 0.4, -0.6))
    cpu.set_xlabel("Payload CPU (% of a core)")
    handles, labels = cpu.get_legend_handles_labels()
    entries = dict(zip(labels, handles, strict=True))
    figure.legend(entries.values(), entries.keys(), loc="outside upper right", ncols=2 if narrow else 4)
    return figure


def policies_table(totals: pd.DataFrame) -> Section:
    rows = [
        [POLICY_NAMES[policy], *(_with_interval(repeats[name]) for name in _MEASURES), len(repeats),
         ", ".join(sorted({row["flags"] for row in records(repeats)} - {""})) or None]
        for policy, repeats in _by_policy(totals).items()
    ]  # fmt: skip
    return Section("Policies", columns=["Policy", *_MEASURES.values(), "Repeats", "Flags"], rows=rows)


def orchestration_sections(run: Run, footer: str) -> list[Section]:
    """Also writes policies.csv and a figure for each number of users."""
    if not (run.rows["status"] == "ok").any():
        return []
    totals, sections = policy_rows(run), []
    write_frame(run.path / "policies.csv", totals, run.notice)
    for users in sorted(set(totals["ues"])):
        mine = totals[totals["ues"] == users]
        table = policies_table(mine)
        sections.append(
            Section(
                f"{users} users under each policy",
                "Mean ± half the 95% interval over repeats, each with other users. A user is really served with 90% of "
                f"its rate and 95% of its pings within its deadline. {run.section('planning').get('model') or ''}",
                table.columns,
                table.rows,
                [bool(row[-1]) for row in table.rows],
                images=[
                    save_figure(
                        policies_figure(mine, users), run.path / "figures", f"policies-{users}", footer, run.notice
                    )
                ],
            )
        )
    return sections
