"""Neural networks that choose powers."""
