"""Where release 0.1.0 kept `share`."""

from flexsan_lab.workers import share

__all__ = ["share"]
