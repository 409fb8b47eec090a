"""From a user's keys, files and functions to a checked job. Not public."""
