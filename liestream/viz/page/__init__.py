"""The live page. It runs in a process of its own, and only `server` and what that loads may import viser."""
