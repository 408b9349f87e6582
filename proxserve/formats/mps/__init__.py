"""MPS and QPS models: `lines` splits a file, `restatement` checks it, and `reader` has HiGHS build the program."""
