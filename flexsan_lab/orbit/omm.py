"""Element sets as Orbit Mean-Elements Messages (OMM), in XML, KVN, JSON or CSV."""

import json
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime, timezone
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from pydantic import TypeAdapter, ValidationError
from sgp4 import omm
from sgp4.api import Satrec

from flexsan_lab.errors import InputError
from flexsan_lab.orbit.entry import Entry, catalogue_number, unfit_ephemeris
from flexsan_lab.readers.table import read_table

_RANGES = {
    "mean_motion": (0.1, 20),
    "eccentricity": (0, 1),
    "inclination": (0, 180),
    "ra_of_asc_node": (-360, 360),
    "arg_of_pericenter": (-360, 360),
    "mean_anomaly": (-360, 360),
    "bstar": (-10, 10),
}
# sgp4 asks for these, but they do not move the satellite.
_UNUSED = {"CLASSIFICATION_TYPE": "U", "OBJECT_ID": ""} | dict.fromkeys(
    ["EPHEMERIS_TYPE", "ELEMENT_SET_NO", "REV_AT_EPOCH", "NORAD_CAT_ID", "MEAN_MOTION_DOT", "MEAN_MOTION_DDOT"], "0"
)
# What SGP4 takes for granted. A message may leave these out, but must not say otherwise.
_ASSUMED = {
    "mean_element_theory": ("SGP4", "SGP/SGP4", "SGP", "SDP4", "SGP4/SDP4"),
    "ref_frame": ("TEME",),
    "time_system": ("UTC",),
    "center_name": ("EARTH",),
}
_TEXTS = ("object_name", "norad_cat_id", "epoch", "ephemeris_type", *_ASSUMED)
_OPENS_A_SET = ("ccsds_omm_vers", "omm", "item")
_KVN_LINE = re.compile(r"^[^\S\n]*(\w+)[^\S\n]*=(.*)", re.MULTILINE)


def from_xml(path: Path, text: str) -> list[Entry]:
    if re.search(r"<!DOCTYPE|<html", text, re.IGNORECASE):
        raise InputError(f"{path}: a web page or XML with a DOCTYPE, not OMM. Download the elements again.")
    try:
        root = ElementTree.fromstring(text.strip())
    except (ElementTree.ParseError, ValueError, LookupError) as error:
        raise InputError(f"{path}: not valid XML: {error}. Get the OMM file again.") from None
    pairs = ((element.tag.rpartition("}")[2], element.text or "") for element in root.iter())
    return [_entry(path, fields) for fields in _sets(pairs)]


def from_kvn(path: Path, text: str) -> list[Entry]:
    pairs = (
        (key, value if key.lower() in _TEXTS else value.partition("[")[0])  # a number may have a unit in brackets
        for key, value in _KVN_LINE.findall(text)
    )
    return [_entry(path, fields) for fields in _sets(pairs)]


def from_json(path: Path, text: str) -> list[Entry]:
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON: {error}. Get the OMM file again.") from None
    records = document if isinstance(document, list) else [document]
    if not all(isinstance(record, dict) for record in records):
        raise InputError(f"{path}: not OMM: the JSON must be an object or a list of objects. Get the file again.")
    return [_entry(path, {key.strip().lower(): value for key, value in record.items()}) for record in records]


def from_csv(path: Path) -> list[Entry]:
    table = read_table(path, ["epoch", *(name for name in _RANGES if name != "bstar")])  # SGP4-XP has no BSTAR
    columns: dict[str, list[Any]] = {name: table.texts(name) for name in _TEXTS}
    columns |= {name: table.numbers(name) for name in _RANGES}
    return [_entry(path, dict(zip(columns, row, strict=True))) for row in zip(*columns.values(), strict=True)]


def _sets(pairs: Iterable[tuple[str, str]]) -> Iterator[dict[str, str]]:
    """Gather keys and values into element sets. A set ends where the next one opens or a key comes again."""
    fields: dict[str, str] = {}
    for key, value in pairs:
        name = key.lower()
        if fields and (name in _OPENS_A_SET or name in fields):
            yield fields
            fields = {}
        if name in _TEXTS or name in _RANGES:
            fields[name] = value.strip()
    if fields:
        yield fields


def _entry(path: Path, fields: Mapping[str, Any]) -> Entry:
    texts = {key: " ".join(str(fields.get(key) or "").split()) for key in _TEXTS}
    name, number = texts["object_name"], catalogue_number(texts["norad_cat_id"])
    unfit = unfit_ephemeris(texts["ephemeris_type"])
    for key, allowed in _ASSUMED.items():
        if not unfit and texts[key] and texts[key].upper() not in allowed:
            unfit = f"{key.upper()} is {texts[key]}, not {allowed[0]}"
    return Entry(name, number, partial(_parse, f"{path}: {name or number or 'elements'}", fields), unfit)


def _parse(where: str, fields: Mapping[str, Any]) -> Any:
    clean: dict[str, Any] = {**_UNUSED, "EPOCH": _epoch(where, str(fields.get("epoch")).strip())}
    for name, (low, high) in _RANGES.items():
        try:
            value = float(fields[name])
        except (KeyError, TypeError, ValueError, OverflowError):
            value = math.nan
        if not low <= value <= high:
            raise InputError(f"{where}: {name.upper()} is {fields.get(name)!r}; give a number from {low} to {high}")
        clean[name.upper()] = value
    record = Satrec()
    omm.initialize(record, clean)
    return record


def _epoch(where: str, text: str) -> str:
    """A spreadsheet's date is refused: it may have lost its seconds, each of which is 8 km of track."""
    try:
        if by_day := re.match(r"\d{4}-\d{3}(?=T)", text):  # the standard also allows the day of the year
            text = f"{datetime.strptime(by_day[0], '%Y-%j'):%Y-%m-%d}{text[by_day.end() :]}"
        if re.match(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d", text):
            moment = TypeAdapter(datetime).validate_python(text)
            return f"{moment.astimezone(timezone.utc) if moment.tzinfo else moment:%Y-%m-%dT%H:%M:%S.%f}"
    except (ValidationError, ValueError, OverflowError):
        pass
    raise InputError(f"{where}: EPOCH is {text!r}; write the date and time in UTC, as in 2025-09-07T04:09:07.257")
