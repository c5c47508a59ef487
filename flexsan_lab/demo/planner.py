"""The demo's plan for everyone under the satellite, made anew for each frame."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from flexsan_lab.demo.f1_estimate import F1Estimate
from flexsan_lab.demo.population import Population
from flexsan_lab.evaluation import Setup
from flexsan_lab.lab.lab import Lab
from flexsan_lab.live.round_trips import SAFETY_MS, LinkDelays, RoundTripRule, Translation, radio_by_model
from flexsan_lab.orbit import SLOT_S, Pass
from flexsan_lab.planning import LIGHT_KM_PER_MS, Decision, Plan, Users, congestion, explain, solve
from flexsan_lab.planning.model import SPLITS, UserId

if TYPE_CHECKING:
    from flexsan_lab.calibration import Model

_PACKET_BYTES = 1278 + 2 * 94  # a datagram of the load, a ping and its reply, each inside VXLAN
_CHANGE_TAKES_S = 15  # a user must be off the DU before the sinking satellite makes it late there
_SOLVING_S = 0.1  # to prove that no fewer users could be dropped; a frame is due soon after
_FIRST_CHANGE_S = 5  # each ms that the radio takes beyond what was expected puts it off by about 12 s


@dataclass(frozen=True)
class Script:
    """`model` is the calibrated model behind `setup`, if there is one. `deadlines` is `measured` or `model`."""

    setup: Setup
    model: "Model | None"
    sky: Pass
    scenario: str
    solver: str
    real: int
    seed: int
    start_s: float
    speed: float
    learn_f1: bool
    deadlines: str = "model"
    keep_users: bool = False


@dataclass(frozen=True)
class Verdict:
    """The plan's decision for a real user. `expected_ms` is by the deadline rule in force.

    With measured deadlines, `needed_mbps` has the rate that meets its deadline on each split.
    """

    decision: Decision
    expected_ms: float | None
    reason: str
    needed_mbps: dict[int, float] = field(default_factory=dict)


def _verdict(decision: Decision, view: Translation | None, queue_ms: float) -> Verdict:
    if view is None:
        return Verdict(decision, decision.delay.total_ms if decision.delay else None, decision.reason)
    needed_mbps = {split: view.needed_mbps(decision.id, split, queue_ms) for split in SPLITS}
    return Verdict(decision, view.expected_ms(decision), view.reason(decision), needed_mbps)


def _expected_radio_ms(lab: Lab, script: Script) -> dict[int, float]:
    """A demo on OAI that is given no model with delays takes those of the shipped one."""
    from flexsan_lab.calibration.model import SHIPPED_MODEL, load_model

    model = script.model
    if (model is None or model.delay is None) and lab.nodes.kind == "oai":
        model = load_model(SHIPPED_MODEL)
    ues = script.real if lab.profile.live.cells == "shared" else 1
    return radio_by_model(model, ues, script.setup.rates_mbps[0], 2 * lab.profile.radio_delay_ms)


class Planner:
    def __init__(self, lab: Lab, script: Script) -> None:
        self._lab, self._script, self._sky = lab, script, script.sky
        self.f1_estimate = F1Estimate()
        self.rule = (
            RoundTripRule(_expected_radio_ms(lab, script), _PACKET_BYTES) if script.deadlines == "measured" else None
        )
        first_deadline_ms = self._marginal_deadline_ms(self.rule) if self.rule else None
        self.people = Population(
            script.setup,
            script.sky,
            script.scenario,
            script.seed,
            script.real,
            self._assumed_f1_ms(),
            first_deadline_ms,
        )
        self._serving: dict[UserId, int] = {}  # by the last plan

    def _assumed_f1_ms(self) -> float:
        """The injected delay, through the calibrated line if there is one; or by choice, the measured one."""
        injected_ms, model = self._lab.links.f1_rtt_ms(), self._script.model
        learnt_ms = self.f1_estimate.value_ms if self._script.learn_f1 else None
        fitted_ms = model.f1_extra_ms(injected_ms) if model else None
        return max(0.0, next(ms for ms in (learnt_ms, fitted_ms, injected_ms) if ms is not None))

    def _links_ms(self, slot: int) -> float:
        """The round trip of the feeder and the service link, at the centre of the users."""
        links, sky = self._lab.links, self._sky
        return links.feeder_rtt_at(float(sky.gateway.delay_ms[slot])) + links.service_rtt_ms(
            float(sky.site.delay_ms[slot])
        )

    def _growth_ms(self, slot: int) -> float:
        """By how much those links lengthen in the time that a change of split can take."""
        later = min(slot + round(_CHANGE_TAKES_S * self._script.speed / SLOT_S), len(self._sky) - 1)
        return max(0.0, self._links_ms(later) - self._links_ms(slot))

    def _marginal_deadline_ms(self, rule: RoundTripRule) -> float:
        """The deadline at which TAGO's margin rule just affords the DU, soon after the demo begins."""
        script = self._script
        slot = round((script.start_s + _FIRST_CHANGE_S * script.speed) / SLOT_S)
        slot = min(slot, (round(script.start_s / SLOT_S) + len(self._sky)) // 2, len(self._sky) - 1)
        on_du_ms = self._links_ms(slot) + self._growth_ms(slot) + self._lab.links.f1_rtt_ms() + rule.radio_ms(2)
        return on_du_ms + SAFETY_MS + script.setup.tago.margin_ms

    def _translate(self, rule: RoundTripRule, users: Users, slot: int) -> Translation:
        links, one_way_ms = self._lab.links, users.distance_km / LIGHT_KM_PER_MS
        near_and_far = [float(one_way_ms.min()), float(one_way_ms.max())]
        service_ms = np.interp(one_way_ms, near_and_far, [links.service_rtt_ms(ms) for ms in near_and_far])
        rule.forget_silent_users(self._lab.time.now())
        delays = LinkDelays(links.feeder_rtt_ms(), links.f1_rtt_ms() + self._growth_ms(slot), service_ms)
        return rule.translate(self._script.setup.system, users, delays, self._serving)

    def plan(self, users: Users, position: int, solver: str) -> tuple[Plan, list[Verdict], dict[str, Any]]:
        """The plan, its verdicts on the real users, and its figures for the frame."""
        setup = self._script.setup
        view = self._translate(self.rule, users, position % len(self._sky)) if self.rule else None
        system = view.system if view else replace(setup.system, f1_delay_ms=self._assumed_f1_ms())
        users = view.users if view else users
        plan = solve(
            system,
            users,
            solver,
            setup.tago,
            _SOLVING_S,
            serving=self._serving if self._script.keep_users else None,
            change_cost_gops=setup.change_cost_gops,
        )
        self._serving = plan.serving
        verdicts = [_verdict(decision, view, plan.queue_ms) for decision in explain(plan, self.people.ids)]
        crowding = congestion(system, users, setup.tago)
        figures = {
            "users": len(users),
            "admitted": {"flexsan": plan.admitted, **{s: solve(system, users, s).admitted for s in ("gnb", "du")}},
            "on_du": int((plan.split == 2).sum()),
            "score": round(crowding.score, 3),
            "tier": crowding.tier,
            "method": plan.method,
            "compute_pct": round(100 * plan.compute_use, 1),
            "band_pct": round(100 * plan.band_use, 1),
            "solve_ms": round(plan.solve_ms, 2),
            "f1_ms": round(system.f1_delay_ms, 1),
        }
        return plan, verdicts, figures
