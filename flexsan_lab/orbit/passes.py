"""Find a pass, and give the range, delay and SNR of its links in each slot."""

from dataclasses import dataclass
from datetime import datetime, timedelta, timezone
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from skyfield.api import EarthSatellite, load, wgs84
from skyfield.framelib import itrs

from flexsan_lab.errors import InputError
from flexsan_lab.orbit.elements import ElementSets, read_element_sets
from flexsan_lab.orbit.snr import snr_at
from flexsan_lab.physics import LIGHT_KM_PER_MS
from flexsan_lab.planning.model import Floats
from flexsan_lab.profile.orbit import OrbitSettings, Site
from flexsan_lab.shipped import locate

SLOT_S = 0.1
_EARTH_KM = 6371.0
_EARTH_KM3_PER_S2 = 398_600.4418
_LOWEST_PEAK_DEG = 10
_STALE_DAYS = 60
_SAME_PASS = timedelta(minutes=10)  # peaks this close, from two element sets, are one pass


class Link(NamedTuple):
    """The satellite as seen from one place, with an entry for each slot. The delay is one way."""

    elevation_deg: Floats
    range_km: Floats
    delay_ms: Floats
    snr_db: Floats


@dataclass(frozen=True, eq=False)
class Pass:
    """`len()` slots of 100 ms around the highest point: `sky.site.elevation_deg[slot]`, `sky.gateway.delay_ms[slot]`.

    `site` is the centre of the users. `track_km` is the satellite's position east, north and up from there.
    `peak` is the UTC time of the middle slot, and `epoch` that of the elements; both are None for a circular orbit.
    """

    settings: OrbitSettings
    satellite: str
    peak: datetime | None
    track_km: Floats
    site: Link
    gateway: Link
    epoch: datetime | None = None
    warnings: tuple[str, ...] = ()  # about the file of elements

    def __len__(self) -> int:
        return len(self.track_km)

    def users(self, slot: int, east_km: Floats, north_km: Floats) -> tuple[Floats, Floats]:
        """Range in km and SNR in dB of users at these offsets from the site."""
        east, north, up = self.track_km[slot]
        drop = (east_km**2 + north_km**2) / (2 * _EARTH_KM)  # the ground curves away
        range_km = np.sqrt((east - east_km) ** 2 + (north - north_km) ** 2 + (up + drop) ** 2)
        return range_km, snr_at(self.settings, self.settings.snr_db, range_km)

    def describe(self) -> str:
        site, ranges = self.settings.site, self.site.range_km
        place = f"over {site.latitude_deg:g} N {site.longitude_deg:g} E"
        when = f"{place} at {self.peak:%Y-%m-%d %H:%M:%S} UTC" if self.peak else "overhead"
        elements = f", from elements of {self.epoch:%Y-%m-%d %H:%M:%S} UTC" if self.epoch else ""
        return (
            f"{self.satellite} {when}: up to {self.site.elevation_deg.max():.1f} degrees, "
            f"{ranges.min():.0f} to {ranges.max():.0f} km, {len(self) * SLOT_S:g} s{elements}"
        )


class Peak(NamedTuple):
    time: datetime
    elevation_deg: float
    range_km: float


class _Sighting(NamedTuple):
    """A pass, with the satellite as one element set describes it."""

    peak: Peak
    satellite: Any

    @property
    def from_epoch(self) -> timedelta:
        return abs(self.peak.time - _epoch(self.satellite))


def list_passes(settings: OrbitSettings) -> list[Peak]:
    """Each pass in the search window that rises above 10 degrees, in order of time. A circular orbit has none."""
    if settings.elements == "circular":
        return []
    return [found.peak for found in _sightings(_element_sets(settings), settings)]


def find_pass(settings: OrbitSettings) -> Pass:
    """The highest pass within `search_days` of `after`, or of the latest epoch. The same settings, the same pass."""
    slots = round(settings.duration_s / SLOT_S)
    seconds = (np.arange(slots) - slots // 2) * SLOT_S
    origin, axes = _frame(settings.site)
    epoch, warnings = None, []
    if settings.elements == "circular":
        name, peak, radius = f"A circular orbit at {settings.altitude_km:g} km", None, _EARTH_KM + settings.altitude_km
        angle = seconds * np.sqrt(_EARTH_KM3_PER_S2 / radius**3)
        track = np.column_stack([radius * np.sin(angle), 0 * angle, radius * np.cos(angle) - _EARTH_KM])
    else:
        sets = _element_sets(settings)
        highest, satellite = max(_sightings(sets, settings), key=lambda found: found.peak.elevation_deg)
        name, peak, epoch, warnings = sets.name, highest.time, _epoch(satellite), sets.warnings
        middle = satellite.epoch.ts.from_datetime(peak)
        parts = np.array_split(seconds, 1 + slots // 500)  # skyfield's nutation series takes memory for every time
        times = (middle.ts.tt_jd(middle.whole, middle.tt_fraction + part / 86_400) for part in parts)
        earth_fixed = np.hstack([satellite.at(moments).frame_xyz(itrs).km for moments in times])
        track = (earth_fixed.T - origin) @ axes.T
    gateway_origin, gateway_axes = _frame(settings.gateway or settings.site)
    gateway_snr = settings.snr_db if settings.gateway_snr_db is None else settings.gateway_snr_db
    site = _link(settings, settings.snr_db, track)
    gateway = _link(settings, gateway_snr, (track @ axes + origin - gateway_origin) @ gateway_axes.T)
    for link, place, cure in ((site, "site", "raise orbit.search_days"), (gateway, "gateway", "move orbit.gateway")):
        if not (link.elevation_deg > 0).all():
            raise InputError(
                f"{name} is above the {place}'s horizon for only {(link.elevation_deg > 0).sum() * SLOT_S:.0f} s of "
                f"the {settings.duration_s:g} s. Lower orbit.duration_s, or {cure}."
            )
    return Pass(settings, name, peak, track, site, gateway, epoch, tuple(warnings))


def _element_sets(settings: OrbitSettings) -> ElementSets:
    return read_element_sets(locate(settings.elements, "profiles/orbits", ".json"), settings.satellite)


def _epoch(satellite: Any) -> datetime:
    """To the millisecond, so that noon does not show as 11:59:59."""
    moment: datetime = satellite.epoch.utc_datetime() + timedelta(microseconds=500)
    return moment.replace(microsecond=moment.microsecond // 1000 * 1000)


def _sightings(sets: ElementSets, settings: OrbitSettings) -> list[_Sighting]:
    """The passes in the search window, each from the element set whose epoch is nearest to it."""
    timescale = load.timescale(builtin=True)
    satellites = [EarthSatellite.from_satrec(record, timescale) for record in sets.records]
    epochs = [_epoch(satellite) for satellite in satellites]
    start = settings.after or satellites[-1].epoch.utc_datetime()
    start = start if start.tzinfo else start.replace(tzinfo=timezone.utc)
    nearest = min(epochs, key=lambda epoch: abs(epoch - start))
    if abs(start - nearest) > timedelta(days=_STALE_DAYS):
        raise InputError(
            f"{settings.elements}: the elements are of {nearest:%Y-%m-%d}, over {_STALE_DAYS} days from "
            f"{start:%Y-%m-%d}. Give elements of that time, or remove --after or orbit.after."
        )
    end = start + timedelta(days=settings.search_days)
    borders = [start, *(earlier + (later - earlier) / 2 for earlier, later in pairwise(epochs)), end]
    found = []
    for satellite, (since, until) in zip(satellites, pairwise(borders), strict=True):
        since, until = max(start, since - _SAME_PASS), min(end, until + _SAME_PASS)
        if since < until:
            found += [_Sighting(peak, satellite) for peak in _peaks(satellite, settings.site, since, until)]
    found = _each_pass_once(found, epochs)
    if not found:
        raise InputError(
            f"{sets.name} (inclination {np.degrees(sets.records[-1].inclo):.0f} degrees) has no pass above "
            f"{_LOWEST_PEAK_DEG} degrees at latitude {settings.site.latitude_deg:g} within {settings.search_days:g} "
            "days. Move orbit.site, raise orbit.search_days or use other elements."
        )
    return found


def _each_pass_once(found: list[_Sighting], epochs: list[datetime]) -> list[_Sighting]:
    """Halfway between two epochs both sets are searched. A pass that only the farther set has is dropped."""
    passes: list[list[_Sighting]] = []
    for sighting in sorted(found, key=lambda sighting: sighting.peak.time):
        if passes and sighting.peak.time - passes[-1][-1].peak.time <= _SAME_PASS:
            passes[-1].append(sighting)
        else:
            passes.append([sighting])
    kept = []
    for sightings in passes:
        best = min(sightings, key=lambda sighting: sighting.from_epoch)
        if len(sightings) > 1 or best.from_epoch <= min(abs(best.peak.time - epoch) for epoch in epochs):
            kept.append(best)
    return kept


def _peaks(satellite: Any, place: Site, since: datetime, until: datetime) -> list[Peak]:
    site, timescale = wgs84.latlon(place.latitude_deg, place.longitude_deg), satellite.epoch.ts
    times, events = satellite.find_events(
        site, timescale.from_datetime(since), timescale.from_datetime(until), _LOWEST_PEAK_DEG
    )
    if not (events == 1).any():
        return []
    elevation, _, distance = (satellite - site).at(times[events == 1]).altaz()
    return list(map(Peak, times[events == 1].utc_datetime(), elevation.degrees.tolist(), distance.km.tolist()))


def _frame(site: Site) -> tuple[Floats, Floats]:
    """The site's Earth-fixed position, and its east, north and up directions as rows."""
    latitude, longitude = np.radians([site.latitude_deg, site.longitude_deg])
    east = np.array([-np.sin(longitude), np.cos(longitude), 0])
    up = np.array([np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)])
    return wgs84.latlon(site.latitude_deg, site.longitude_deg).itrs_xyz.km, np.array([east, np.cross(up, east), up])


def _link(settings: OrbitSettings, snr_db: float, track: Floats) -> Link:
    range_km = np.linalg.norm(track, axis=1)
    elevation = np.degrees(np.arctan2(track[:, 2], np.hypot(track[:, 0], track[:, 1])))
    return Link(elevation, range_km, range_km / LIGHT_KM_PER_MS, snr_at(settings, snr_db, range_km))
