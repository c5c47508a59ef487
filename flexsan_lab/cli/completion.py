"""Shell completion of the names that ship with the package. Where none fits, the shell offers files."""

from flexsan_lab.shipped import shipped_names


def complete_experiment(incomplete: str) -> list[str]:
    return [name for name in shipped_names("experiments") if name.startswith(incomplete)]


def complete_profile(incomplete: str) -> list[str]:
    return [name for name in shipped_names("profiles") if name.startswith(incomplete)]


def complete_model(incomplete: str) -> list[str]:
    return [name for name in shipped_names("profiles/models", ".json") if name.startswith(incomplete)]
