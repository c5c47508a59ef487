"""Where release 0.1.0 kept the demo's board."""

from flexsan_lab.report.demo.board import Board, Frame

__all__ = ["Board", "Frame"]
