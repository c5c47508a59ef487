"""Which values of a profile's `env` settings may be shown. Any other could be a password."""

from collections.abc import Mapping

HIDDEN = "[hidden]"
_PUBLIC_VARIABLES = ("LD_PRELOAD", "LD_LIBRARY_PATH", "TZ")  # they are part of what a figure came from
_SHORTEST_SECRET = 4  # to blot out shorter ones would blot out ordinary numbers


def hidden(env: Mapping[str, str]) -> dict[str, str]:
    return {name: value if name in _PUBLIC_VARIABLES else HIDDEN for name, value in env.items()}


def secret_texts(*envs: Mapping[str, str]) -> tuple[str, ...]:
    """What to remove from logs, which are read line by line. The longest comes first, as it may hold another."""
    values = [value for env in envs for name, value in env.items() if name not in _PUBLIC_VARIABLES]
    lines = {line.strip() for value in values for line in value.splitlines()}
    return tuple(sorted((line for line in lines if len(line) >= _SHORTEST_SECRET), key=len, reverse=True))
