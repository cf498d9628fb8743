"""Wording, tables and plots."""
