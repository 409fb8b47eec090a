"""The commands: config checks, progress and messages. Not public."""
