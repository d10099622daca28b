"""Thrift's compact encoding, in which Parquet describes itself."""

from typing import Any

Struct = dict[int, Any]  # by field number
_TRUE, _FALSE, _SHORT, _INT, _LONG, _BINARY, _LIST, _STRUCT = 1, 2, 4, 5, 6, 8, 9, 12


class Cursor:
    """A place in some bytes. Damage raises ValueError, IndexError or RecursionError."""

    def __init__(self, data: bytes | memoryview) -> None:
        self._data, self._at = memoryview(data), 0

    @property
    def rest(self) -> memoryview:
        return self._data[self._at :]

    def take(self, count: int) -> memoryview:
        if not 0 <= count <= len(self._data) - self._at:
            raise ValueError("past the end")
        self._at += count
        return self._data[self._at - count : self._at]

    def byte(self) -> int:
        self._at += 1
        return self._data[self._at - 1]

    def varint(self) -> int:
        number = 0
        for shift in range(0, 64, 7):
            byte = self.byte()
            number |= (byte & 127) << shift
            if byte < 128:
                return number
        raise ValueError("too long a number")

    def struct(self) -> Struct:
        fields, number = {}, 0
        while head := self.byte():
            step, kind = divmod(head, 16)
            number = number + step if step else self._signed()
            fields[number] = kind == _TRUE if kind in (_TRUE, _FALSE) else self._value(kind)
        return fields

    def _signed(self) -> int:
        zigzag = self.varint()
        return (zigzag >> 1) ^ -(zigzag & 1)

    def _value(self, kind: int) -> Any:
        if kind in (_SHORT, _INT, _LONG):
            return self._signed()
        if kind == _STRUCT:
            return self.struct()
        if kind == _BINARY:
            return bytes(self.take(self.varint()))
        if kind == _LIST:
            count, kind = divmod(self.byte(), 16)
            return [self._value(kind) for _ in range(count if count < 15 else self.varint())]
        raise ValueError("a kind of value that converted files do not have")
