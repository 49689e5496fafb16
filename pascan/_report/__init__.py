"""One self-contained page about a scan, for the lab notebook."""
