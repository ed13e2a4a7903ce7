"""`python -m app` is the `fgt-pricer` command."""

from app.cli import main

if __name__ == "__main__":
    main()
