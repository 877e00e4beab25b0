"""The `fem-oed` command: a thin layer over the functions of `fem_oed`.

A command parses its flags, loads the study, calls the function of the same name, and saves and
prints the result. Messages go to standard error, and only data to standard output. The exit code
is 2 for bad input, and 1 for a run that failed.

Start with `commands.py`.

- `commands.py`: a function for each command. Its docstring is the command's help.
- `options.py`: the flags that several commands share.
- `solving.py`: the steps that the solving commands share, from loading a study to saving a result.
- `process.py`: starting MPI, signals, and the exit code.
- `terminal.py`: printing once for all ranks, and the display of progress.

Anything heavy is imported inside the function that needs it. So `--help`, `init` and `read` are
quick and work without DOLFINx, and MPI is started before anything loads PETSc.
"""

from fem_oed.cli.commands import app, main

__all__ = ["app", "main"]
