"""A real cell: what its encoders and its camera get wrong, and the models that make up for it."""
