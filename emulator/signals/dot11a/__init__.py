"""A reference modem for IEEE 802.11a. It shares HIPERLAN/2's OFDM numerology, but is not a HIPERLAN/2 modem.

    transmitter   traffic ─ scrambler ─ code ─ interleaver ─ mapping ─ symbols, after the preamble and the header
    receiver      detector ─ timing ─ estimator ─ tracker ─ mapping ─ interleaver ─ viterbi ─ scrambler ─ identify

Every step works on many packets at once: an array's first axis is the packet. Time is in samples (50 ns at 20 MS/s).
"""
