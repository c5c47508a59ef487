"""The inputs of one slot: the satellite and its users (the paper's Eqs. 1 to 8)."""

import copy
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from flexsan_lab.errors import InputError

MAX_USERS = 50_000
LARGEST = 1e12
SPLITS = (0, 2)

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Flags = NDArray[np.bool_]
UserId = str | int

_USER_RANGES = {
    "rate_mbps": (0, LARGEST),
    "max_delay_ms": (0, LARGEST),
    "snr_db": (-100, 200),
    "distance_km": (0, LARGEST),
}


def require_number(name: str, value: object, low: float = 0, high: float = LARGEST) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or value < low or not value <= high:
        raise InputError(f"{name} is {repr(value)[:40]}; give a number from {low:g} to {high:g}")


@dataclass(frozen=True)
class Cost:
    """On-board cost of one split: `base_gops + gops_per_mhz * bandwidth` a user, and `cell_gops` for an idle cell."""

    base_gops: float
    gops_per_mhz: float
    cell_gops: float = 0.0

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            require_number(name, value)


@dataclass(frozen=True)
class System:
    """The satellite in one slot. Change a field with `dataclasses.replace`.

    The queue delay is `queue_scale_ms_gops / (capacity_gops - load)`. Split 2 (`du`) adds `f1_delay_ms`; split 0
    (`gnb`) does not. With `cells="shared"` the idle cost of a cell is paid once for each split in use, and with
    `"per_ue"` for each admitted user.
    """

    bandwidth_mhz: float
    capacity_gops: float
    f1_delay_ms: float
    packet_bytes: float
    queue_scale_ms_gops: float
    gnb: Cost
    du: Cost
    cells: Literal["shared", "per_ue"] = "shared"

    def __post_init__(self) -> None:
        for name in ("bandwidth_mhz", "capacity_gops", "packet_bytes"):
            require_number(name, getattr(self, name), low=1e-6)
        for name in ("f1_delay_ms", "queue_scale_ms_gops"):
            require_number(name, getattr(self, name))
        if self.cells not in ("shared", "per_ue"):
            raise InputError(f"cells is {self.cells!r}; use 'shared' or 'per_ue'")


class User(NamedTuple):
    """One user's demand (least rate, deadline) and link (downlink SNR, slant range)."""

    id: UserId
    rate_mbps: float
    max_delay_ms: float
    snr_db: float
    distance_km: float


class Users:
    """Users as columns, in order of arrival. A single number stands for a whole column. Join two with `+`.

    `closed` (a row for each of SPLITS) and `least_bandwidth_mhz` are None until `limited` sets them.
    """

    closed: Flags | None = None
    least_bandwidth_mhz: Floats | None = None

    def __init__(
        self,
        ids: Sequence[UserId],
        rate_mbps: ArrayLike,
        max_delay_ms: ArrayLike,
        snr_db: ArrayLike,
        distance_km: ArrayLike,
    ) -> None:
        self.ids = tuple(ids)
        if len(self.ids) > MAX_USERS:
            raise InputError(f"{len(self.ids):,} users is over the limit of {MAX_USERS:,}; plan each beam on its own")
        if len(set(self.ids)) < len(self.ids):
            repeated = Counter(self.ids).most_common(1)[0][0]
            raise InputError(f"duplicate user id {repeated!r}; give each user an id of its own")
        self.rate_mbps = self._column("rate_mbps", rate_mbps)
        self.max_delay_ms = self._column("max_delay_ms", max_delay_ms)
        self.snr_db = self._column("snr_db", snr_db)
        self.distance_km = self._column("distance_km", distance_km)
        self.bits_per_hz: Floats = np.log2(1 + 10 ** (self.snr_db / 10))

    def _column(self, name: str, values: ArrayLike) -> Floats:
        column = np.empty(len(self.ids))
        try:
            column[:] = values
        except (TypeError, ValueError, OverflowError):
            raise InputError(f"{name} must hold one number for each of the {len(self.ids)} users") from None
        low, high = _USER_RANGES[name]
        for row in np.flatnonzero(~((column >= low) & (column <= high))):
            require_number(f"user {self.ids[row]!r}: {name}", float(column[row]), low, high)
        column.flags.writeable = False
        return column

    @classmethod
    def of(cls, users: Iterable[User]) -> "Users":
        return cls(*(list(zip(*users, strict=True)) or [()] * len(User._fields)))

    def limited(
        self,
        closed_splits: Mapping[UserId, Collection[int]] | None = None,
        least_bandwidth_mhz: Mapping[UserId, float] | None = None,
    ) -> "Users":
        """A copy with limits for single users, by id, on top of the limits that they have.

        No plan puts a user on one of its `closed_splits`, or admits it with less than its `least_bandwidth_mhz`.
        Raises InputError for an unknown id, a split other than 0 and 2, or a bandwidth that is no number from 0.
        """
        limited = copy.copy(self)
        if not closed_splits and not least_bandwidth_mhz:
            return limited
        closed, least = self._limits()
        for user_id, splits in (closed_splits or {}).items():
            user = self._position(user_id, "closed_splits")
            if not isinstance(splits, Collection) or any(split not in SPLITS for split in splits):
                raise InputError(f"user {user_id!r}: closed_splits is {splits!r}; give a list of the splits 0 and 2")
            closed[:, user] |= [split in splits for split in SPLITS]
        for user_id, mhz in (least_bandwidth_mhz or {}).items():
            user = self._position(user_id, "least_bandwidth_mhz")
            require_number(f"user {user_id!r}: least_bandwidth_mhz", mhz)
            least[user] = max(least[user], mhz)
        limited.closed, limited.least_bandwidth_mhz = closed, least
        return limited

    @cached_property
    def _positions(self) -> dict[UserId, int]:
        return {user_id: user for user, user_id in enumerate(self.ids)}

    def _position(self, user_id: UserId, argument: str) -> int:
        if user_id not in self._positions:
            raise InputError(f"{argument}: there is no user {user_id!r}; give limits only for users of this slot")
        return self._positions[user_id]

    def _limits(self) -> tuple[Flags, Floats]:
        """New arrays of the closed splits and the least bandwidths, also for users who have no limits."""
        if self.closed is None or self.least_bandwidth_mhz is None:
            return np.zeros((len(SPLITS), len(self)), bool), np.zeros(len(self))
        return self.closed.copy(), self.least_bandwidth_mhz.copy()

    def __len__(self) -> int:
        return len(self.ids)

    def __add__(self, other: "Users") -> "Users":
        columns = (np.concatenate([getattr(self, name), getattr(other, name)]) for name in _USER_RANGES)
        joined = Users(self.ids + other.ids, *columns)
        if self.closed is not None or other.closed is not None:
            (closed, least), (other_closed, other_least) = self._limits(), other._limits()
            joined.closed = np.hstack([closed, other_closed])
            joined.least_bandwidth_mhz = np.concatenate([least, other_least])
        return joined
