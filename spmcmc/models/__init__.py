"""The models, and the parts of a model that they share."""
