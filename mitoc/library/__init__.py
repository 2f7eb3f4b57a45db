"""Catalogue many scenes in one SQLite file: section C.4 of the MITOCA specification."""
