"""The settings that an experiment needs of a profile, so that one profile serves every experiment."""

from flexsan_lab.errors import InputError
from flexsan_lab.experiment.design import Experiment
from flexsan_lab.profile import Profile
from flexsan_lab.settings import validate


def profile_for(experiment: Experiment, profile: Profile, source: str) -> Profile:
    """Raises InputError if the two cannot go together."""
    moving = profile.cell.channel == "leo"
    if moving and (experiment.kind in ("change", "orchestration") or max(p.ues for p in experiment.points()) > 1):
        raise InputError(f"{source}: cell.channel: leo serves one UE with one cell. Give --ues 1, or remove it.")
    if experiment.kind == "pass":
        changes = {"cell": {"channel": "leo"}, "live": {"cells": "per_ue", "change": "second_ue"}}
    elif experiment.kind == "change":
        method = "handover" if "handover" in experiment.methods else "second_ue"
        changes = {"live": {"cells": "per_ue", "change": method}}
    else:
        return profile
    sections = {name: getattr(profile, name) for name in profile.model_fields_set}
    for name, values in changes.items():
        sections[name] = getattr(profile, name).model_copy(update=values)
    return validate(Profile, sections, source)
