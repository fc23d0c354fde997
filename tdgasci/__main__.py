"""`python -m tdgasci` is the `tdgasci` command."""

from tdgasci.cli.main import main

main()
