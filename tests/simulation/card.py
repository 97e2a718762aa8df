"""The simulated machine: its cards' memory, and a record of all that CuPy asks of them."""

import ctypes
import threading
from collections import Counter

import numpy as np

PINNED = -1  # in place of a card's index, for page-locked host memory


class Machine:
    def __init__(self):
        self.installed = False
        self.allocations = {}
        self.current = threading.local()
        self.reset()

    def reset(self):
        self.cards = 2
        self.bytes = 8 << 30
        self.capability = (8, 0)
        self.driver = 13000
        self.counts = Counter()  # launches, modules, uploads, downloads, their bytes, peer copies, pinned bytes
        self.events = []  # (what, bytes), where what is a kernel's name, "product", "sort", "upload" or "download"
        self.modules, self.cards_used = set(), set()

    @property
    def card(self):
        return getattr(self.current, "card", 0)

    def allocate(self, size, card):
        """Fresh memory is all ones, which reads as NaN or -1."""
        memory = np.full(size + 512, 0xFF, np.uint8)
        address = -(-memory.ctypes.data // 512) * 512
        self.allocations[address] = memory, size, card
        return address

    def release(self, address):
        self.allocations.pop(address, None)

    def used(self):
        return sum(size for _, size, card in list(self.allocations.values()) if card == self.card)

    def owner(self, address):
        """The card that holds an address, or None for ordinary host memory."""
        found = (card for start, (_, size, card) in list(self.allocations.items()) if start <= address < start + size)
        return next(found, None)


def view(address, dtype, count):
    """Device memory as a NumPy array."""
    if not count:
        return np.empty(0, dtype)
    return np.frombuffer((ctypes.c_char * (count * np.dtype(dtype).itemsize)).from_address(address), dtype)


machine = Machine()
