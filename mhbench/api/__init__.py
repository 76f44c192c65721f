"""The functions that users call. They ask `report` to draw what sweeps and checks return."""
