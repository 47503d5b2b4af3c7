"""One module per command, each with a ``command`` function or a Typer ``app``."""
