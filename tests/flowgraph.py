"""A GNU Radio flowgraph of stock blocks between a file and a ZMQ socket: KIND ADDRESS FILE [SAMPLES].

It runs under the system's Python. A sender stays until its stdin closes, so that nothing queued is lost.
"""

import sys
import time

from gnuradio import blocks, gr, zeromq

kind, address, path = sys.argv[1:4]
graph, size = gr.top_block(), gr.sizeof_gr_complex
peer = getattr(zeromq, kind)(size, 1, address, 100, False, -1)
if kind.endswith("sink"):
    graph.connect(blocks.file_source(size, path, False), peer)
    graph.start()
    sys.stdin.read()
else:
    sink = blocks.file_sink(size, path)
    sink.set_unbuffered(True)
    graph.connect(peer, blocks.head(size, int(sys.argv[4])), sink)
    graph.start()
    give_up_s = time.monotonic() + 50
    while sink.nitems_read(0) < int(sys.argv[4]) and time.monotonic() < give_up_s:
        time.sleep(0.02)
graph.stop()
graph.wait()
