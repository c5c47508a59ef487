"""The `cell` section: a carrier in band n256, and the radio parameters that follow from it (TS 38.101-5, 38.213)."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from pydantic import Field, model_validator

from flexsan_lab.settings import Settings

BAND_LOW_KHZ, BAND_HIGH_KHZ = 2_170_000, 2_200_000
DUPLEX_KHZ = 190_000
LEO_ALTITUDE_KM = 600  # the only orbit of OAI's moving channel
_SUBCARRIER_KHZ = 15
_SSB_SUBCARRIERS = 240
# Channel width in MHz -> resource blocks, samples a second.
_WIDTHS = {5: (25, 7_680_000), 10: (52, 15_360_000)}
# TS 38.213 Table 13-1: index -> resource blocks, blocks between its start and the SSB.
_CORESET0 = {
    0: (24, 0), 1: (24, 2), 2: (24, 4), 3: (24, 0), 4: (24, 2), 5: (24, 4),
    6: (48, 12), 7: (48, 16), 8: (48, 12), 9: (48, 16), 10: (48, 12), 11: (48, 16),
}  # fmt: skip
# At 10 MHz only the one-symbol sets are offered: with index 8, which is legal, OAI's Msg4 mostly fails.
_PREFERRED_CORESET0 = {5: (2, 1, 0), 10: (6, 7)}


@dataclass(frozen=True)
class Carrier:
    centre_khz: int
    prbs: int
    sample_rate: int
    point_a_khz: int
    ssb_khz: int
    coreset0_index: int

    @property
    def dl_point_a_arfcn(self) -> int:
        return self.point_a_khz // 5

    @property
    def ul_point_a_arfcn(self) -> int:
        return (self.point_a_khz - DUPLEX_KHZ) // 5

    @property
    def ssb_arfcn(self) -> int:
        return self.ssb_khz // 5

    @property
    def ssb_offset(self) -> int:
        """Subcarriers from point A to the SSB's lowest."""
        return (self.ssb_khz - self.point_a_khz) // _SUBCARRIER_KHZ - _SSB_SUBCARRIERS // 2

    @property
    def bwp(self) -> int:
        """The resource indicator value of a bandwidth part that fills the carrier."""
        return 275 * (self.prbs - 1)

    @property
    def stream_bits_per_s(self) -> int:
        """The RF simulator sends each sample as two 16-bit numbers."""
        return self.sample_rate * 32

    def slot_bytes(self, uplink: bool) -> int:
        """A 1 ms slot at the peak rate of TS 38.306 4.1.2: one layer, 64QAM, FR1 overhead."""
        return int(self.prbs * 12 * 14 * 6 * 948 / 1024 * (0.92 if uplink else 0.86) / 8)


def _place(width_mhz: int, centre_khz: int, indexes: tuple[int, ...]) -> Carrier | None:
    """The first CORESET 0 that fits with an SSB on both the sync raster and the carrier's subcarrier grid."""
    prbs, sample_rate = _WIDTHS[width_mhz]
    point_a = centre_khz - prbs * 6 * _SUBCARRIER_KHZ
    steps = range(point_a // 1200, point_a // 1200 + width_mhz + 1)
    raster = [n * 1200 + m * 50 for n in steps for m in (1, 3, 5)]
    for index in indexes:
        blocks, below_ssb = _CORESET0[index]
        for ssb in raster:
            carrier = Carrier(centre_khz, prbs, sample_rate, point_a, ssb, index)
            first_block = carrier.ssb_offset // 12 - below_ssb
            if (
                (ssb - point_a) % _SUBCARRIER_KHZ == 0
                and 0 <= first_block <= prbs - blocks
                and carrier.ssb_offset + _SSB_SUBCARRIERS <= prbs * 12
            ):
                return carrier
    return None


class CellSettings(Settings):
    band: Literal[256] = 256
    bandwidth_mhz: Literal[5, 10] = 10
    centre_mhz: float | None = Field(None, gt=0, lt=100_000)
    coreset0_index: int | None = Field(None, ge=0, le=11)
    channel: Literal["static", "leo"] = "static"

    @model_validator(mode="after")
    def _fits(self) -> "CellSettings":
        self.carrier()
        return self

    @property
    def _indexes(self) -> tuple[int, ...]:
        return _PREFERRED_CORESET0[self.bandwidth_mhz] if self.coreset0_index is None else (self.coreset0_index,)

    @property
    def _centres_khz(self) -> range:
        half = self.bandwidth_mhz * 500
        return range(BAND_HIGH_KHZ - half, BAND_LOW_KHZ + half - 1, -100)

    def _usable(self) -> Iterator[Carrier]:
        """From the highest down."""
        return filter(None, (_place(self.bandwidth_mhz, centre, self._indexes) for centre in self._centres_khz))

    def second_carrier(self) -> Carrier:
        """For the DU of a pair of cells: beside the first, with a guard of a fifth of its width if that fits."""
        first_khz, width_khz = self.carrier().centre_khz, self.bandwidth_mhz * 1000
        apart = [carrier for carrier in self._usable() if abs(carrier.centre_khz - first_khz) >= width_khz]
        if not apart:
            raise ValueError("cell.centre_mhz leaves no room in n256 for the second cell of a handover; remove it")
        return min(apart, key=lambda carrier: abs(abs(carrier.centre_khz - first_khz) - 1.2 * width_khz))

    def carrier(self) -> Carrier:
        """Without `centre_mhz`, the highest carrier that works: the closest to the paper's 2200 MHz."""
        indexes, centres, usable = self._indexes, self._centres_khz, self._usable()
        if self.centre_mhz is None:
            if highest := next(usable, None):
                return highest
            raise ValueError(f"coreset0_index {self.coreset0_index} does not fit {self.bandwidth_mhz} MHz; remove it")
        wanted = round(self.centre_mhz * 1000)
        if wanted in centres and (exact := _place(self.bandwidth_mhz, wanted, indexes)):
            return exact
        if not centres[-1] <= wanted <= centres[0]:
            why = f"puts part of a {self.bandwidth_mhz} MHz carrier outside n256, whose edges are 2170 and 2200 MHz"
        elif wanted not in centres:
            why = "is off the 100 kHz channel raster"
        else:
            why = "leaves no place for the SSB and CORESET 0"
        nearest = min(usable, key=lambda carrier: abs(carrier.centre_khz - wanted), default=None)
        cure = f"use {nearest.centre_khz / 1000:g}" if nearest else "remove coreset0_index"
        raise ValueError(f"centre_mhz {self.centre_mhz:g} {why}; {cure}")
