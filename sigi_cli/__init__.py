"""Commands and bring-up."""
