"""What a stage receives and returns, the same for built-in stages and a user's.

The public names are exported by `cfjax.schemes`.
"""
