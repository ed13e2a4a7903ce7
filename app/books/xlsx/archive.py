"""The zip archive that holds a workbook's parts, opened within a limit on its inflated size."""

import io
import zipfile

from defusedxml import ElementTree

from app.errors import ServiceError
from app.settings import PREFIX

_MOST_PARTS = 10_000
_PART_MARK = b"PK\1\2"  # starts each entry of the archive's directory
# Only these can be inflated a bounded piece at a time. The standard allows no others.
_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)

Parts = dict[str, bytes]


def unpack(data: bytes, most_bytes: int) -> Parts:
    """The parts by name. None is inflated past the size that it claims, and their sum is checked first."""
    if data.count(_PART_MARK) > _MOST_PARTS:
        raise ServiceError("too_large", f"The workbook has more than {_MOST_PARTS} parts.")
    parts = Parts()
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = archive.infolist()
        if sum(each.file_size for each in members) > most_bytes:
            limit = f"{most_bytes} bytes, the limit that {PREFIX}MAX_BODY_BYTES sets"
            raise ServiceError("too_large", f"Inflated, the workbook is larger than {limit}.")
        for member in members:
            if member.compress_type not in _METHODS:
                raise ValueError("it is packed by an unusual method")
            with archive.open(member) as file:
                parts[member.filename] = file.read(member.file_size + 1)
    return parts


def pack(parts: Parts, method: int = zipfile.ZIP_DEFLATED) -> bytes:
    """The archive of these parts. The same parts give the same bytes."""
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for name, content in parts.items():
            archive.writestr(zipfile.ZipInfo(name), content, method)
    return file.getvalue()


def without_entities(xml: bytes) -> io.BytesIO:
    """The XML, which any parser may now read. Raises if it has a DTD, where entities are declared."""
    next(ElementTree.iterparse(io.BytesIO(xml), ("start",), forbid_dtd=True))
    return io.BytesIO(xml)
