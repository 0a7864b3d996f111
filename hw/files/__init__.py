"""Sample files, read and written a block at a time: raw, SigMF, WAV, .npy, stdin and stdout."""
