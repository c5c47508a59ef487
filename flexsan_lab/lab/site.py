"""The machines that a profile places roles on: a channel to each, and what each has."""

from functools import cached_property
from typing import Any

from flexsan_lab import verbose
from flexsan_lab.errors import LabError
from flexsan_lab.host.channel import Host
from flexsan_lab.lab.parallel import each
from flexsan_lab.profile import Profile
from flexsan_lab.scrubbing import passwords_in
from flexsan_lab.secrecy import secret_texts


def secrets_of(profile: Profile) -> tuple[str, ...]:
    """The values of its `env` settings, and any password in its database's command."""
    return (*secret_texts(profile.oai.env, profile.core.env), *passwords_in(profile.core.database_command))


class Site:
    def __init__(self, profile: Profile, lab: str) -> None:
        self.profile, self.lab = profile, lab
        verbose.keep_out(secrets_of(profile))
        self.hosts: dict[str, Host] = {}
        self._engines: dict[str, dict[str, Any] | LabError] = {}

    def connect(self, name: str) -> Host:
        self.hosts[name] = Host(name, self.profile.host(name), self.lab)
        if verbose.wanted():
            self.hosts[name].call("keep_out", secrets=secrets_of(self.profile))
        return self.hosts[name]

    @cached_property
    def facts(self) -> dict[str, dict[str, Any]]:
        found = each(lambda host: host.call("facts"), self.hosts.values())
        return dict(zip(self.hosts, found, strict=True))

    def engine(self, host: str) -> dict[str, Any]:
        """Facts of the host's Docker engine. Raises LabError if there is none."""
        if host not in self._engines:
            try:
                self._engines[host] = self.hosts[host].call("docker_facts")
            except LabError as error:
                self._engines[host] = error
        if isinstance(found := self._engines[host], LabError):
            raise found
        return found

    def refresh(self) -> None:
        """Ask the engines and the routing tables again, if Docker is in use."""
        if self._engines:
            self._engines.clear()
            del self.facts

    def close(self) -> list[str]:
        """Returns what is not known to be cleaned up. All at once: an overlay goes only when every host has left."""
        return [problem for problem in each(Host.close, self.hosts.values(), at_once=64) if problem]
