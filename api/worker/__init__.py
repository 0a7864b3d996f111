"""The worker process, which moves the samples. It knows the supervising process only through api.ipc."""
