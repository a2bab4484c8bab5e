"""Turns the CSV of `xseg trace` into plots. Only `drawing` needs matplotlib."""
