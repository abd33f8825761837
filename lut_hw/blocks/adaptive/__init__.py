"""The adaptive core as gateware. `estimators.adaptive` holds its models."""
