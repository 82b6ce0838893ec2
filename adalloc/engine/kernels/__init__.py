"""Compiled work on bitsets of rows, and how it is compiled and cached."""
