"""Pages and figures, redrawn from run folders."""

from typing import TYPE_CHECKING

__all__ = ["write_report"]

if TYPE_CHECKING:
    from flexsan_lab.report.run_report import write_report
else:

    def __getattr__(name: str) -> object:
        """Imported on use, as a live demo takes its page from here and must not load pandas and matplotlib."""
        if name != "write_report":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from flexsan_lab.report.run_report import write_report

        return write_report
