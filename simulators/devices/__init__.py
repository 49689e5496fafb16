"""One module per wire protocol. None of them shares code with the driver that speaks to it."""
