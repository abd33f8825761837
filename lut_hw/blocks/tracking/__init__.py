"""The tracker as gateware. `estimators.tracking.loop` is its model, register for register."""
