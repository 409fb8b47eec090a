"""Running many networks: setup, the engine, scenarios, training and the commands."""
