"""Writes report.html, which is one offline file, and its figures as SVG and PDF."""

from motebed.experiments.report.page import write_report

__all__ = ["write_report"]
