"""Check a set-up (`checks`, `trial`), prove it by attaching a UE (`attach`), and gather a bug report (`bundle`)."""

from flexsan_lab.doctor.checks import examine

__all__ = ["examine"]
