"""Threads and a clock that are simulated: one task runs at a time, and time passes only while all of them sleep."""

import heapq
import itertools
from collections import deque

from greenlet import getcurrent, greenlet


class SimulatedTime:
    """It replaces the `time` module. The test that creates it is the first task, and gets the others' exceptions."""

    def __init__(self):
        self._now_s, self._due, self._order = 1000.0, [], itertools.count()
        self._scheduler = greenlet(self._run)

    def monotonic(self):
        return self._now_s

    def sleep(self, seconds):
        self.wake(getcurrent(), seconds)
        self.suspend()

    def sleep_until(self, time_s):
        if time_s > self._now_s:
            self.sleep(time_s - self._now_s)

    def suspend(self):
        """Until another task wakes this one."""
        self._scheduler.switch()

    def wake(self, task, after_s=0.0):
        heapq.heappush(self._due, (self._now_s + after_s, next(self._order), task))

    def spawn(self, job):
        self.wake(greenlet(job, self._scheduler))

    def _run(self):
        while True:
            assert self._due, "every task is waiting for another one"
            self._now_s, _, task = heapq.heappop(self._due)
            task.switch()


class Queue:
    def __init__(self, time, items=()):
        self._time, self._items, self._waiting = time, deque(items), deque()

    def put(self, item):
        self._items.append(item)
        if self._waiting:
            self._time.wake(self._waiting.popleft())

    def get(self):
        while not self._items:
            self._waiting.append(getcurrent())
            self._time.suspend()
        return self._items.popleft()


class Thread:
    def __init__(self, time, target, **_):
        self._time, self._target, self._ended = time, target, Queue(time)

    def start(self):
        self._time.spawn(lambda: self._ended.put(self._target()))

    def join(self):
        self._ended.get()
