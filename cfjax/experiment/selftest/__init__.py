"""`cfjax-selftest`: checks that a device gives the CPU's answers, and measures its speed."""
