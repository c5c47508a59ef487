"""Match what a profile asks for with what a release of OAI can do."""

from flexsan_lab.errors import InputError
from flexsan_lab.lab.backends import Backend
from flexsan_lab.lab.release import Identity, identify, named_by_profile
from flexsan_lab.lab.site import Site
from flexsan_lab.nodes.oai_releases import RELEASES, Release
from flexsan_lab.profile import Profile


def assume(backend: Backend) -> Release:
    """For configs that no lab is to run: the release that the profile names, or else the oldest that can serve it."""
    if named := named_by_profile(backend):
        return named.release
    return next(release for release in RELEASES if not _lacks(release, backend.profile))


def refuse_by_profile(backend: str, profile: Profile) -> None:
    """Raise InputError for what the profile alone shows, before any image is pulled."""
    if backend == "auto" and not profile.oai.build_dir:  # it may end on the built-in lab, which has every feature
        named_by_profile(Backend("docker", profile))
    elif backend in ("native", "docker") and (named := named_by_profile(Backend(backend, profile))):
        require_features(named, profile)


def _lacks(release: Release, profile: Profile) -> tuple[str, str, str] | None:
    """A setting that it cannot serve, the field of `Release` behind that, and the way to do without."""
    if profile.live.change == "handover" and not release.handover:
        return "live.change: handover", "handover", "use second_ue alone"
    if profile.cell.channel == "leo" and not release.moving_satellite:
        return "cell.channel: leo", "moving_satellite", "keep the static channel"
    return None


def require_features(identity: Identity, profile: Profile) -> None:
    if lack := _lacks(identity.release, profile):
        setting, feature, instead = lack
        first = next(release.name for release in RELEASES if getattr(release, feature))
        raise InputError(
            f"{setting} needs OAI {first} or later, and by {identity.source} this is {identity.label}. "
            f"Name a build or images of {first} in the profile's oai section, or {instead}."
        )


def _require_telnet_server(site: Site) -> None:
    """OAI is told of a handover through its telnet server, which a build has only on request."""
    place, build = site.profile.placement, site.profile.oai.build_dir
    for host in dict.fromkeys((place.satellite, place.ground)):
        if absent := site.hosts[host].call("absent", paths=[f"{build}/libtelnetsrv.so", f"{build}/libtelnetsrv_ci.so"]):
            raise InputError(
                f"live.change: handover needs OAI's telnet server, and {absent[0]} is missing on {host}. Configure "
                "the build with -DENABLE_TELNETSRV=ON, and build the targets telnetsrv and telnetsrv_ci."
            )


def checked_release(site: Site, backend: Backend) -> Identity:
    """The lab's release. Raises InputError if releases are mixed, or if the profile asks for more than it can do."""
    identity = identify(site, backend)
    require_features(identity, site.profile)
    if backend.name == "native" and site.profile.live.change == "handover":
        _require_telnet_server(site)
    return identity
