"""The commands that solve files and look after jobs.

`--help` loads only the flags, `solving`, `jobs` and `exits`, so those import the rest only when a command runs.
"""
