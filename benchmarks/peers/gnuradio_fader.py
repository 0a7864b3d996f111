"""GNU Radio's stock blocks, under the system's Python. The one argument is JSON: `job`, and the channel.

`speed` prints the samples a second of selective_fading_model and of fft_filter_ccc.
`pipe` puts complex64 from stdin through selective_fading_model to stdout.
"""

import json
import math
import sys
import time

from gnuradio import blocks, channels, gr
from gnuradio import filter as filters

SPEC = json.loads(sys.argv[1])
SIZE = gr.sizeof_gr_complex
SINUSOIDS = 8
"""As GNU Radio's documentation advises."""


def fader() -> gr.basic_block:
    magnitudes = [math.sqrt(power) for power in SPEC["powers"]]
    k = SPEC["k_factor"]
    return channels.selective_fading_model(
        SINUSOIDS, SPEC["doppler"], k > 0, k, 1, SPEC["delays"], magnitudes, SPEC["length"]
    )


def rate(block: gr.basic_block, count: int) -> float:
    graph = gr.top_block()
    graph.connect(blocks.null_source(SIZE), blocks.head(SIZE, count), block, blocks.null_sink(SIZE))
    start_s = time.perf_counter()
    graph.run()
    return count / (time.perf_counter() - start_s)


if SPEC["job"] == "speed":
    static = filters.fft_filter_ccc(1, [0.1 + 0.1j] * SPEC["length"])
    print(json.dumps([rate(fader(), 100_000), rate(static, 30_000_000)]))
else:
    pipe = gr.top_block()
    pipe.connect(blocks.file_descriptor_source(SIZE, 0), fader(), blocks.file_descriptor_sink(SIZE, 1))
    pipe.run()
