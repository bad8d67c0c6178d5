"""Writes the tables and figures of the manual, and the shipped files."""
