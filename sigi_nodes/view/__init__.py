"""The live view: one page in the browser, for a running stack or a bag."""
