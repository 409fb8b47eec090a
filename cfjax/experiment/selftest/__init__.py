"""The command `cfjax-selftest`, which checks a GPU or CPU against stored results and times it.

It runs each case, which is a preset or a step of training, in float64 and in float32. One case in
one precision is a row of the printed table.

- `command` reads the arguments, prints the table (`table`) and writes the JSON report.
- `schedule` starts a process for each row, within the deadline, and `worker` runs in that process.
- `cases` lists the cases and their sizes, and `workloads` turns them into programs.
- `answers` compares results with the reference results in answers.npz.
- `gauges` measures the speed of matrix products, and the peak memory.
"""
