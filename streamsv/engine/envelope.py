"""The frame around every stored value: a mark, a format version, the body and a checksum."""

import struct
import zlib

from streamsv.errors import DamagedStateError, StateError

FORMAT_VERSION = 1

_MARK = b"SSV\x00"
_START = struct.Struct("<4sI")
_CHECKSUM = struct.Struct("<I")


def seal(*parts: bytes) -> bytes:
    framed = b"".join((_START.pack(_MARK, FORMAT_VERSION), *parts))
    return framed + _CHECKSUM.pack(zlib.crc32(framed))


def unseal(sealed: bytes) -> memoryview:
    framed, checksum = memoryview(sealed)[: -_CHECKSUM.size], sealed[-_CHECKSUM.size :]
    is_framed = len(framed) >= _START.size and sealed.startswith(_MARK)
    if not is_framed or _CHECKSUM.pack(zlib.crc32(framed)) != checksum:
        raise DamagedStateError("it is cut short or altered")
    _, version = _START.unpack_from(framed)
    if version > FORMAT_VERSION:
        raise StateError(
            f"the stored state has format {version}, and this release reads up to "
            f"{FORMAT_VERSION}: upgrade streamsv"
        )
    return framed[_START.size :]
