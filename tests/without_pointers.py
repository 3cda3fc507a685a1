"""`pytest -p tests.without_pointers` runs tests as on a platform whose shared pointers cannot be read."""

from ratesfw.foundation import native

native._CAN_READ_POINTERS = False
