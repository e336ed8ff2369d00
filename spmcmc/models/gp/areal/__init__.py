"""A GP whose components are all areal effects, by sparse algebra."""
