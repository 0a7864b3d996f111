"""Sources and sinks that exchange raw complex64 with GNU Radio's ZMQ blocks. The peers set the rate.

    zmq:[pull:|req:]ADDRESS[?bind]        a source; it connects, since GNU Radio's sinks bind
    zmq:[push:|rep:]ADDRESS[?connect]     a sink; it binds, since GNU Radio's sources connect

A REQ message holds the maximum number of samples, as a little-endian uint32. Several channels are interleaved,
or each has its own socket.
"""

from hw.zmq_peers.antennas import ZmqSinks, ZmqSources
from hw.zmq_peers.sink import ZmqSink
from hw.zmq_peers.source import ZmqSource

__all__ = ["ZmqSink", "ZmqSinks", "ZmqSource", "ZmqSources"]
