"""Compiled code for fields. It is driven by tables, so a new field compiles nothing.

A field is too small to fill a vector, so each lane follows a trajectory of its own. A buffer's
last axis is the lanes, and `get` and `put` count its other entries in C order.
"""
