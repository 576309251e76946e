"""The console script. Imports take a moment, and Ctrl-C in that moment is no error."""

import sys


def main() -> None:
    try:
        from reusable_bench._cli import app

        app.main()
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        sys.exit(130)
