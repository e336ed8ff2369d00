"""From a user's file or table to one checked `ModelData`."""
