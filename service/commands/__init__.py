"""The commands that solve files and look after jobs.

`flags`, `solving`, `jobs` and `exits` are all that `--help` loads, so they import the rest only when a command runs.
"""
