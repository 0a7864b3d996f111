"""The control: RX to TX through libiio alone, in two threads, with no channel and no recovery.

python -m benchmarks.relay URI RATE_HZ BLOCK BLOCKS
"""

import sys
import threading
from queue import Queue

import adi

from emulator.loop import realtime
from hw.ad936x.facts import RX_DEVICE, TX_DEVICE
from tests.harness import iio_buffer


def main() -> None:
    uri, (rate_hz, size, blocks) = sys.argv[1], (round(float(word)) for word in sys.argv[2:])
    realtime.settle_interpreter()
    realtime.go_realtime()
    sdr = adi.Pluto(uri)
    sdr.sample_rate = rate_hz
    tx, waiting = iio_buffer(sdr.ctx, TX_DEVICE, size, blocks), Queue[bytearray](2)

    def transmit() -> None:
        while True:
            tx.write(waiting.get())
            tx.push()

    threading.Thread(target=transmit, daemon=True).start()
    for _ in range(2 * blocks + 2):
        waiting.put(bytearray(4 * size))
    rx = iio_buffer(sdr.ctx, RX_DEVICE, size, 2 * blocks + 2)
    print("relaying", flush=True)
    while True:
        rx.refill()
        waiting.put(rx.read())


if __name__ == "__main__":
    main()
