"""The things that a camera can follow, and their finders."""
