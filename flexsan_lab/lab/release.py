"""Find out which release of OAI a lab runs."""

import datetime
import email.utils
import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass

from flexsan_lab.errors import InputError
from flexsan_lab.lab.backends import Backend
from flexsan_lab.lab.site import Site
from flexsan_lab.nodes.oai import BINARIES
from flexsan_lab.nodes.oai_releases import RELEASES, Release, as_of, nearest_release, weekly_tag

_VERSION = r"Abrev\. Hash: (?P<commit>[0-9a-f]{7,40}) Date(?:: (?P<date>\w{3} \w{3} \d+ [\d:]{8} \d{4}))?"
PATTERNS = (_VERSION, *(re.escape(mark) for release in RELEASES for mark in release.marks))


@dataclass(frozen=True)
class Identity:
    """Of one image or program, or of a whole lab."""

    name: str | None  # a weekly tag or a commit; None if nothing names it
    release: Release  # the record that is used for it
    source: str

    @property
    def proven(self) -> bool:
        return self.name == self.release.name

    @property
    def label(self) -> str:
        return self.name or f"a release like {self.release.name}"

    @property
    def caveat(self) -> str | None:
        if self.proven:
            return None
        what = f"OAI {self.name} has not been tested" if self.name else f"{self.source} names no release of OAI"
        return f"{what}, so it is run with the settings for {self.release.name}."


def from_tag(text: str | None, source: str) -> Identity | None:
    return Identity(tag, nearest_release(tag), source) if (tag := weekly_tag(text)) else None


def from_program(texts: Sequence[str], source: str) -> Identity:
    """`texts` are the matches of `PATTERNS` in it. One that was built outside a git checkout has no commit."""
    version = next((found for text in texts if (found := re.match(_VERSION, text))), None)
    for release in RELEASES:
        if version and release.commit.startswith(version["commit"]):
            return Identity(release.name, release, source)
    newest = next(release for release in reversed(RELEASES) if not release.marks or set(release.marks) & set(texts))
    if version and (date := email.utils.parsedate(version["date"] or "")):
        year, week, _ = datetime.date(*date[:3]).isocalendar()
        newest = as_of(newest, f"{year}.w{week}")
    return Identity(f"commit {version['commit']}" if version else None, newest, source)


def image_tag(image: str) -> str:
    return image.rpartition("/")[2].partition("@")[0].partition(":")[2]


def _mixed(first: Identity, other: Identity, overridden: bool) -> bool:
    if first.name and other.name:
        return first.name != other.name and not (overridden and first.release.name == other.release.name)
    return first.release.name != other.release.name and not overridden


def settle(parts: Sequence[Identity], version: str | None) -> Identity:
    """The lab's release, from those of its parts. A weekly tag in `oai.version` overrides them."""
    stated = from_tag(version, "oai.version")
    for first, other in itertools.combinations(parts, 2):
        if _mixed(first, other, overridden=stated is not None):
            raise InputError(
                f"the lab would mix releases of OAI: {first.source} is {first.label}, and {other.source} is "
                f"{other.label}. A cell and its UEs must be of one release. Name images of one release in "
                "oai.gnb_image and oai.ue_image, or put the same build in oai.build_dir on each host."
            )
    return stated or next((part for part in parts if part.name), parts[0])


def identify(site: Site, backend: Backend) -> Identity:
    """Every image and program must be on its host already. An image is opened only if its tag names no release."""
    oai, place, parts = site.profile.oai, site.profile.placement, []
    homes = [("gnb", place.satellite), ("gnb", place.ground), *(("nr-ue", host) for host in place.ues)]
    for family, host in dict.fromkeys(homes):
        image = None if backend.name == "native" else oai.gnb_image if family == "gnb" else oai.ue_image
        path = f"{f'/opt/oai-{family}/bin' if image else oai.build_dir}/{BINARIES[family]}"
        source = (image or path) + (f" on {host}" if len(site.hosts) > 1 else "")
        tagged = from_tag(image and image_tag(image), source)
        parts.append(
            tagged or from_program(site.hosts[host].call("search", path=path, image=image, patterns=PATTERNS), source)
        )
    return settle(parts, oai.version)


def named_by_profile(backend: Backend) -> Identity | None:
    """Without asking any host. Raises InputError if the tags of the images are of different releases."""
    oai = backend.profile.oai
    images = (oai.gnb_image, oai.ue_image) if backend.name == "docker" else ()
    parts = [tagged for image in images if (tagged := from_tag(image_tag(image), image))]
    return settle(parts, oai.version) if parts else from_tag(oai.version, "oai.version")
