"""Constants of nature."""

LIGHT_KM_PER_MS = 299.792458
