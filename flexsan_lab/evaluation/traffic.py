"""Seeded users: a crowd for one slot, or a population that comes and goes over a pass."""

import numpy as np

from flexsan_lab.errors import InputError
from flexsan_lab.evaluation.setup import Setup
from flexsan_lab.orbit import SLOT_S, Pass
from flexsan_lab.planning import MAX_USERS, Users
from flexsan_lab.planning.model import Floats, Indices

_PEAKS = {"emergency": 375, "event": 300, "tidal": 300, "steady": 150}
SCENARIOS = tuple(_PEAKS)


def demand(scenario: str, slots: int, peak: int | None = None) -> Indices:
    """Users in each slot, scaled to `peak` if given. The paper gives the levels; most of the timing is assumed.

    The five minutes of a scenario are stretched or squeezed to the slots.
    """
    if scenario not in _PEAKS:
        raise InputError(f"no scenario is called '{scenario}'; use one of {', '.join(SCENARIOS)}")
    t = np.arange(slots) * 300 / slots
    if scenario == "emergency":
        users = np.interp(t, [60, 90, 150, 300], [100, 375, 375, 100])
    elif scenario == "event":
        phases = [50 + 20 * t / 90, 70 + 210 * ((t - 90) / 30) ** 2, 280 + 20 * np.sin(2 * np.pi * (t - 120) / 40)]
        users = np.select([t < 90, t < 120, t < 200], phases, np.interp(t, [200, 220], [280, 50]))
    elif scenario == "tidal":
        crest = np.array([150, 250, 300, 200])[(t // 75).astype(int)]
        users = 50 + (crest - 50) * np.sin(np.pi * t / 75) ** 2
    else:
        users = np.full(slots, float(_PEAKS[scenario]))
    return np.rint(users * (1 if peak is None else _within_limit(peak) / _PEAKS[scenario])).astype(np.intp)


def _within_limit(count: int) -> int:
    if not 0 <= count <= MAX_USERS:
        raise InputError(f"{count:,} users is outside the limit; give 0 to {MAX_USERS:,}")
    return count


def draw_users(setup: Setup, radius_km: float, count: int, rng: np.random.Generator) -> Floats:
    """Rows: rate, deadline, and km east and north. Tiers get their exact shares, with the remainders drawn."""
    edges = np.cumsum(list(setup.mix.values())) / sum(setup.mix.values())
    tier = np.searchsorted(edges[:-1], (np.arange(count) + rng.random()) / max(count, 1), side="right")
    deadline = rng.permutation(np.array(list(setup.mix), float)[tier])
    distance, bearing = radius_km * np.sqrt(rng.random(count)), rng.uniform(0, 2 * np.pi, count)
    rate = rng.uniform(*setup.rates_mbps, count)
    return np.array([rate, deadline, distance * np.sin(bearing), distance * np.cos(bearing)])


def snapshot(setup: Setup, sky: Pass, count: int, seed: int, slot: int | None = None) -> Users:
    """A fresh crowd in one slot, by default the middle of the pass."""
    rng = np.random.default_rng([seed, _within_limit(count)])
    rate, deadline, east, north = draw_users(setup, sky.settings.radius_km, count, rng)
    range_km, snr_db = sky.users(len(sky) // 2 if slot is None else slot, east, north)
    return Users(range(count), rate, deadline, snr_db, range_km)


class Traffic:
    """Users who keep their id (`u0`, `u1`, ...), place, rate and deadline from arrival to departure.

    Users arrive when the scenario's demand rises, and random ones leave when it falls. Slots may be read in any
    order. Put users of your own first with `Users.of([...]) + traffic.users_at(slot)`.
    """

    def __init__(self, setup: Setup, sky: Pass, scenario: str, seed: int = 0, peak: int | None = None) -> None:
        if seed < 0:
            raise InputError(f"the seed is {seed}; give a whole number from 0")
        self._setup, self._sky, self._rng = setup, sky, np.random.default_rng(seed)
        self._traits = np.empty((4, 0))
        self._arrive, self._leave = np.empty(0, np.intp), np.empty(0, np.intp)
        self._ids = np.empty(0, object)
        changes = np.diff(demand(scenario, len(sky), peak), prepend=0)
        self._add(np.zeros(changes[0], np.intp), len(sky))
        self._add(np.repeat(np.arange(1, len(sky)), np.maximum(changes[1:], 0)), len(sky))
        for slot in np.flatnonzero(changes < 0).tolist():
            self._leave[self._rng.choice(self._present(slot), -changes[slot], replace=False)] = slot

    def surge(self, slot: int, count: int, duration_s: float) -> None:
        """Add `count` users from `slot` on, who leave together."""
        _within_limit(len(self._present(slot)) + _within_limit(count))
        self._add(np.full(count, slot, np.intp), slot + round(duration_s / SLOT_S))

    def users_at(self, slot: int) -> Users:
        """Those present, longest first, with their range and SNR in that slot."""
        present = self._present(slot)
        present = present[np.argsort(self._arrive[present], kind="stable")]
        rate, deadline, east, north = self._traits[:, present]
        range_km, snr_db = self._sky.users(slot, east, north)
        return Users(self._ids[present].tolist(), rate, deadline, snr_db, range_km)

    def _present(self, slot: int) -> Indices:
        return np.flatnonzero((self._arrive <= slot) & (slot < self._leave))

    def _add(self, arrive: Indices, leave: int) -> None:
        count, first = len(arrive), len(self._ids)
        self._traits = np.hstack(
            [self._traits, draw_users(self._setup, self._sky.settings.radius_km, count, self._rng)]
        )
        self._arrive = np.concatenate([self._arrive, arrive])
        self._leave = np.concatenate([self._leave, np.full(count, leave, np.intp)])
        self._ids = np.concatenate([self._ids, np.array([f"u{first + n}" for n in range(count)], object)])
