"""`python -m app` is the `fgt-pricer` command."""

from app.cli import main

main()
