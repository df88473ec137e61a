"""The Julia process and the wire format. It knows arrays, and nothing of torch."""
