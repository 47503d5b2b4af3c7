"""``python -m sigi_cli`` is the ``sigi`` command."""

from sigi_cli.main import main

if __name__ == "__main__":
    main()
