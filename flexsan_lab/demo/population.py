"""Everyone under the satellite: the few real users first, then the scenario's simulated ones."""

import numpy as np

from flexsan_lab.errors import InputError
from flexsan_lab.evaluation import Setup, Traffic
from flexsan_lab.evaluation.traffic import demand
from flexsan_lab.orbit import Pass
from flexsan_lab.planning import LIGHT_KM_PER_MS, Users

_DEADLINES_MS = (100, 200, 50)
_MOST_USERS = 2000


class Population:
    def __init__(
        self,
        setup: Setup,
        sky: Pass,
        scenario: str,
        seed: int,
        real: int,
        f1_ms: float,
        first_deadline_ms: float | None = None,
    ) -> None:
        self._setup, self._sky, self._scenario, self._seed = setup, sky, scenario, seed
        self._peak = max(0, int(demand(scenario, len(sky)).max()) - real)  # the real users count towards the peak
        self._lap, self._traffic = 0, Traffic(setup, sky, scenario, seed, self._peak)
        rng = np.random.default_rng([seed, real])
        self.ids = [f"real{index + 1}" for index in range(real)]
        least, most = setup.rates_mbps  # under load a planner keeps the light users, and a rejected one shows little
        self.rates_mbps = np.linspace(least, least + (most - least) / 3, real, endpoint=False).round(2)
        self.deadlines_ms = np.resize(np.array(_DEADLINES_MS, float), real)
        # The first user can afford F1, by TAGO's margin rule, only in the higher part of the pass: it moves twice.
        marginal_ms = first_deadline_ms or f1_ms + setup.tago.margin_ms + float(np.median(sky.site.delay_ms))
        if marginal_ms >= min(_DEADLINES_MS):
            self.deadlines_ms[0] = round(marginal_ms, 1)
        distance, bearing = sky.settings.radius_km * np.sqrt(rng.random(real)), rng.uniform(0, 2 * np.pi, real)
        self._places = distance * np.sin(bearing), distance * np.cos(bearing)

    def service_ms(self, slot: int) -> list[float]:
        return (self._sky.users(slot, *self._places)[0] / LIGHT_KM_PER_MS).tolist()

    def at(self, position: int) -> Users:
        lap, slot = divmod(position, len(self._sky))
        if lap != self._lap:
            self._lap, self._traffic = lap, Traffic(self._setup, self._sky, self._scenario, self._seed, self._peak)
        range_km, snr_db = self._sky.users(slot, *self._places)
        return Users(self.ids, self.rates_mbps, self.deadlines_ms, snr_db, range_km) + self._traffic.users_at(slot)

    def surge(self, position: int, count: int, duration_s: float) -> None:
        if len(self.at(position)) + count > _MOST_USERS:
            raise InputError(f"a demo holds at most {_MOST_USERS} users; wait for a surge to end")
        self._traffic.surge(position % len(self._sky), count, duration_s)
