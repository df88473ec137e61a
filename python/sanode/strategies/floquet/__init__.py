"""The Floquet strategy: one field with a stable cycle."""
