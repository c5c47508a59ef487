"""The one orbit that OAI's moving channel flies: a circle at 600 km, straight over a UE on an Earth at rest."""

import math
from dataclasses import dataclass

from flexsan_lab.physics import LIGHT_KM_PER_MS
from flexsan_lab.profile.cell import LEO_ALTITUDE_KM

EARTH_RADIUS_M = 6_377_900
_LIGHT_M_PER_S = LIGHT_KM_PER_MS * 1e6
_RADIUS_M = EARTH_RADIUS_M + LEO_ALTITUDE_KM * 1000
_RADIANS_PER_S = math.sqrt(3.986e14 / _RADIUS_M**3)
PASS_S = 2 * math.acos(EARTH_RADIUS_M / _RADIUS_M) / _RADIANS_PER_S  # from horizon to horizon; then it starts again


@dataclass(frozen=True)
class Overhead:
    """The satellite this many seconds after it rose. The UE is on the z axis, and the satellite flies along y."""

    pass_s: float

    @property
    def _angle(self) -> float:
        return _RADIANS_PER_S * (self.pass_s % PASS_S - PASS_S / 2)

    @property
    def position_m(self) -> tuple[float, float]:
        return _RADIUS_M * math.sin(self._angle), _RADIUS_M * math.cos(self._angle)

    @property
    def velocity_m_per_s(self) -> tuple[float, float]:
        y, z = self.position_m
        return _RADIANS_PER_S * z, -_RADIANS_PER_S * y

    @property
    def _from_ue_m(self) -> tuple[float, float]:
        y, z = self.position_m
        return y, z - EARTH_RADIUS_M

    @property
    def elevation_deg(self) -> float:
        along, up = self._from_ue_m
        return math.degrees(math.atan2(up, abs(along)))

    @property
    def delay_ms(self) -> float:
        """One way."""
        return 1000 * math.hypot(*self._from_ue_m) / _LIGHT_M_PER_S

    @property
    def delay_drift(self) -> float:
        """Seconds by which the delay grows each second."""
        (y, z), (speed_y, speed_z) = self._from_ue_m, self.velocity_m_per_s
        return (y * speed_y + z * speed_z) / math.hypot(y, z) / _LIGHT_M_PER_S

    def doppler_hz(self, carrier_hz: float) -> float:
        """On the downlink."""
        return -carrier_hz * self.delay_drift / (1 + self.delay_drift)
