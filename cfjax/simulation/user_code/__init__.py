"""Calling the functions that users write."""
