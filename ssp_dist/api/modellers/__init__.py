"""The insides of the adapters for modelling tools."""
