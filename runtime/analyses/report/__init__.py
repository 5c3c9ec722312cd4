"""The whole analysis as one web page."""

from .page import Report, build_report

__all__ = ["Report", "build_report"]
