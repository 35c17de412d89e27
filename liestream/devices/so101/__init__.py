"""The SO-101 arm, over its serial bus."""
