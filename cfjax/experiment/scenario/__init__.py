"""The line of stages in a user's hands: `cfjax.Scenario`."""
