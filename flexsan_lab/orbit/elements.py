"""One satellite's orbital elements from a file of TLEs or OMM, told apart by content."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sgp4.api import SGP4_ERRORS

from flexsan_lab.errors import InputError
from flexsan_lab.orbit import omm, tle
from flexsan_lab.orbit.entry import Entry, catalogue_number
from flexsan_lab.readers.text import read_text

_CHOOSE = "Choose by name or number with --satellite or orbit.satellite"


@dataclass(frozen=True)
class ElementSets:
    name: str
    records: list[Any]  # sgp4's, one for each epoch, the oldest first
    warnings: list[str]


def read_elements(path: Path, satellite: str | int | None = None) -> tuple[str, Any]:
    """The satellite's name, and the sgp4 record of its latest epoch."""
    sets = read_element_sets(path, satellite)
    return sets.name, sets.records[-1]


def read_element_sets(path: Path, satellite: str | int | None = None) -> ElementSets:
    """Every element set of `satellite` (a name, a part of one, or a catalogue number), or of the only one."""
    entries = _select(path, _entries(path), satellite)
    unfit = [entry for entry in entries if entry.unfit]
    if len(unfit) == len(entries):
        raise InputError(f"{path}: {_title(unfit[0])}: {unfit[0].unfit}. Get its ordinary GP elements, for SGP4.")
    warnings = [f"{path}: a set of {_title(entry)} is left out: {entry.unfit}." for entry in unfit]
    if len({entry.name for entry in entries} - {""}) > 1:
        warnings.append(f"{path}: these share a catalogue number, so they count as one satellite: {_listed(entries)}.")
    by_epoch: dict[float, tuple[Entry, Any]] = {}
    for entry in entries:
        if entry.unfit:
            continue
        record = entry.parse()
        if record.error:
            raise InputError(f"{path}: {_title(entry)}: {SGP4_ERRORS[record.error]}. Get the elements again.")
        epoch = round(record.jdsatepoch + record.jdsatepochF, 7)
        if epoch in by_epoch:
            rival, rival_record = by_epoch[epoch]
            if rival.name and entry.name and rival.name != entry.name:
                raise InputError(f"{path}: 2 satellites match. {_CHOOSE}: {_listed([rival, entry])}")
            if _orbit(rival_record) != _orbit(record):
                warnings.append(f"{path}: sets of {_title(entry)} share an epoch but differ; the last one is used.")
        by_epoch[epoch] = entry, record
    ordered = [by_epoch[epoch] for epoch in sorted(by_epoch)]
    return ElementSets(_title(ordered[-1][0]), [record for _, record in ordered], list(dict.fromkeys(warnings)))


def _entries(path: Path) -> list[Entry]:
    text = read_text(path)
    head = text[:20_000].lstrip()
    if head.startswith("<"):
        entries = omm.from_xml(path, text)
    elif head.startswith(("[", "{")):
        entries = omm.from_json(path, text)
    elif re.search(r"^\s*(?:CCSDS_OMM_VERS|MEAN_MOTION)\s*=", head, re.IGNORECASE | re.MULTILINE):
        entries = omm.from_kvn(path, text)
    elif re.search(r"mean[ _-]motion.*inclination|inclination.*mean[ _-]motion", head, re.IGNORECASE):
        entries = omm.from_csv(path)
    else:
        entries = tle.from_tle(path, text)
    if not entries:
        raise InputError(f"{path}: no orbital elements found. Give a TLE file, or OMM as XML, KVN, JSON or CSV.")
    return entries


def _select(path: Path, entries: list[Entry], satellite: str | int | None) -> list[Entry]:
    """A satellite is known by its number, since it is often renamed in its first weeks."""
    wanted = "" if satellite is None else str(satellite).strip().lower()
    number = catalogue_number(wanted)
    exact = [entry for entry in entries if wanted == entry.name.lower() or (number and number == entry.number)]
    found = (exact if wanted else []) or [entry for entry in entries if wanted in entry.name.lower()]
    satellites = {entry.number or entry.name for entry in found}
    if len(satellites) != 1:
        problem = f"{len(satellites)} satellites match" if found else f"no satellite matches '{satellite}'"
        raise InputError(f"{path}: {problem}. {_CHOOSE}: {_listed(found or entries)}")
    return found


def _title(entry: Entry) -> str:
    return entry.name or f"satellite {entry.number}".strip()


def _listed(entries: list[Entry]) -> str:
    return ", ".join(list(dict.fromkeys(f"{entry.name} ({entry.number})".strip() for entry in entries))[:8])


def _orbit(record: Any) -> tuple[float, ...]:
    return record.no_kozai, record.ecco, record.inclo, record.nodeo, record.argpo, record.mo, record.bstar
