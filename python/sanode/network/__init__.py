"""The SA-NODE itself: the torch module, its flow and the compiled kernels."""
