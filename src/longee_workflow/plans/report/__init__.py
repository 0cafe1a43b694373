"""A plan's report: its pages, tables, figures and sentences."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from longee_workflow.plans.report.page import Report
else:

    def __getattr__(name: str) -> object:
        """Stored notebooks import `Report` from here. It needs IPython, which verification does not."""
        if name != "Report":
            raise AttributeError(name)
        from longee_workflow.plans.report.page import Report

        return Report


__all__ = ["Report"]
