"""Configuration, scan plans, the scan engine, safety, the scan file, import and export."""
