"""One module per public function; `pascan/__init__.py` names the public ones."""
