"""The built-in power rules that schemes name."""
