"""The demos that `liestream run` knows by name.

To add one, write `NAME.py` or `NAME/graph.py` here, with a function `demo` that returns a `Demo`. Its parameters are
the flags that it takes (see `loader.load_demo`). A demo with a large simulated world is a folder.
"""
