"""Turns a model into a kernel's source, and compiles and caches it."""
