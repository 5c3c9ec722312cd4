"""What the sections of a report share."""

from __future__ import annotations

from .report.dossier import ReportContext

__all__ = ["ReportContext"]
