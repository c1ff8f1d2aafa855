"""Saved models: JSON files and pickles. Pickles of format 1 look for these functions here."""

from .json_files import from_json, load, save, to_json

__all__ = ["from_json", "load", "save", "to_json"]
