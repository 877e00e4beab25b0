"""`python -m fem_oed` is `fem-oed`."""

from fem_oed.cli import main

main()
