"""`python -m app` is the `fgt-pricer` command."""

import os
import sys

if __name__ == "__main__":
    # Python has put the current folder first, where a user's `pricing.py` would hide the package.
    if not sys.flags.safe_path and sys.path[0] != os.path.dirname(os.path.dirname(__file__)):
        del sys.path[0]
    from app.cli import main

    main()
