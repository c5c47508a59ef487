"""From a profile, and perhaps a calibrated model, to what the planner needs."""

from dataclasses import dataclass, replace

from flexsan_lab.errors import InputError
from flexsan_lab.planning import CHANGE_COST_GOPS, Cost, System, TagoSettings
from flexsan_lab.profile import Profile
from flexsan_lab.profile.model import MIXES, ModelSettings

_COSTS = {"gnb", "du"}


@dataclass(frozen=True)
class Setup:
    """`mix` maps a deadline in ms to its weight among users. Show `provenance` wherever a result is shown.

    `nodes` is what a calibrated model was measured on, and None without one.
    """

    system: System
    mix: dict[float, float]
    rates_mbps: tuple[float, float]
    tago: TagoSettings
    provenance: str
    nodes: str | None = None
    change_cost_gops: float = CHANGE_COST_GOPS

    def with_mix(self, name: str) -> "Setup":
        if name.lower() not in MIXES:
            raise InputError(f"no mix is called '{name}'; use one of {', '.join(MIXES)}")
        return replace(self, mix=MIXES[name.lower()])

    def with_model(self, name_or_path: str) -> "Setup":
        from flexsan_lab.calibration import load_model  # slow to load, and most plans do without it

        model = load_model(name_or_path)
        return replace(self, system=model.apply(self.system), provenance=model.describe(), nodes=model.nodes)


def planning_setup(profile: Profile, model: str | None = None) -> Setup:
    """`model` is a calibrated model's name or file. It takes the place of the profile's `model.file`."""
    given = profile.model
    system = System(
        given.bandwidth_mhz,
        given.capacity_gops,
        given.f1_delay_ms,
        given.packet_bytes,
        given.queue_scale_ms_gops,
        Cost(**given.gnb.model_dump()),
        Cost(**given.du.model_dump()),
        given.cells,
    )
    try:
        tago = TagoSettings(**given.tago.model_dump(exclude_none=True))
    except InputError as error:
        raise InputError(f"profile {profile.name}: model.tago: {error}") from None
    rates_mbps = (given.min_rate_mbps, given.max_rate_mbps)
    setup = Setup(system, given.mix, rates_mbps, tago, _provenance(profile), change_cost_gops=given.change_cost_gops)
    calibrated = model or given.file
    setup = setup.with_model(calibrated) if calibrated else setup
    if given.change_cost_from:
        from flexsan_lab.evaluation.change_cost import measured_change_cost  # pandas is slow to load

        cost_gops, origin = measured_change_cost(given.change_cost_from, profile, setup.system)
        setup = replace(setup, change_cost_gops=cost_gops, provenance=f"{setup.provenance.rstrip('.')}. {origin}")
    return setup


def _provenance(profile: Profile) -> str:
    if profile.model.source:
        return f"Costs: {profile.model.source}"
    if profile.model.model_dump(include=_COSTS) == ModelSettings().model_dump(include=_COSTS):
        return "Costs: the figures preset, fitted to the paper's Fig. 7 at 50 users; not measured"
    return f"Costs: set in the profile {profile.name}, which names no source"
