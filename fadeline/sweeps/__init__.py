"""Packet error rate against SNR. `run.py` leads; `offline.py` and `live.py` count; `points.py` judges the counts."""
