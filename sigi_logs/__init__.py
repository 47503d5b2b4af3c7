"""Reading and writing bags and CSV logs."""
