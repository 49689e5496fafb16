"""Transports carry bytes and know no instrument's vocabulary."""
