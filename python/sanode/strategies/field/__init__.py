"""The field strategy: one autonomous field, the simplest that held-out data allow."""
