"""The supervising process, which serves requests, taps and recordings. It knows the loop only through api.ipc."""
