"""Making an object file runnable. Its code stays in memory for good, as a thread may be in it at exit.

LLVM's linker takes 40 ms to import, which is a third of a whole command. So the few relocations of
position-independent x86-64 ELF are applied here, and LLVM gets only the objects that need anything else.
"""

import ctypes
import mmap
import struct
from typing import NamedTuple

from csvindex.errors import CsvIndexError
from csvindex.native import symbols

_X86_64_ELF = (b"\x7fELF\x02\x01", 62)
_HEADER = struct.Struct("<6s12xH20xQ12xH")  # The magic, the machine, and the sections' position and number.
_SECTION = struct.Struct("<4xIQ8xQQIIQ8x")
_SYMBOL = struct.Struct("<I2xHQ8x")  # Its name's position, its section and its offset there.
_RELOCATION = struct.Struct("<QIIq")  # Its offset, its kind, its symbol and the addend.
_SYMBOLS, _RELOCATIONS, _ZEROS = 2, 4, 8  # Kinds of section.
_IS_LOADED = 2
_UNDEFINED = 0  # The section number of a symbol that the object does not define.
_ABSOLUTE, _RELATIVE, _CALL = 1, 2, 4
_THROUGH_TABLE = (9, 41, 42)

# The process's symbols are too far away for a 32-bit distance, so each symbol gets a nearby jump:
# `jmp [rip + 2]`, two bytes of padding, and the address, which also serves as its entry in the table.
_JUMP = struct.Struct("<8sQ")
_JUMP_CODE = b"\xff\x25\x02\x00\x00\x00\xcc\xcc"

_libc = ctypes.CDLL(None)
_map = ctypes.CFUNCTYPE(
    ctypes.c_ssize_t, ctypes.c_void_p, ctypes.c_size_t, *[ctypes.c_int] * 3, ctypes.c_long
)(("mmap", _libc))
_protect = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int)(("mprotect", _libc))
_unmap = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_size_t)(("munmap", _libc))


class _Section(NamedTuple):
    kind: int
    flags: int
    position: int
    size: int
    link: int
    info: int
    alignment: int

    def of(self, code: bytes) -> bytes:
        return bytes(self.size) if self.kind == _ZEROS else code[self.position : self.position + self.size]


def link(code: bytes) -> int:
    """Link the object, and return its entry's address. The object must not write to data of its own."""
    return link_directly(code) or link_with_llvm(code)


def link_directly(code: bytes) -> int | None:
    """Link without LLVM. Returns None if the object needs more than that, or the system refuses memory."""
    magic, machine, position, count = _HEADER.unpack_from(code)
    if (magic, machine) != _X86_64_ELF:
        return None
    sections = [_Section(*_SECTION.unpack_from(code, position + n * _SECTION.size)) for n in range(count)]
    image, starts = bytearray(), {}
    for number, section in enumerate(sections):
        if section.flags & _IS_LOADED:
            image += bytes(-len(image) % (section.alignment or 1))
            starts[number] = len(image)
            image += section.of(code)
    image += bytes(-len(image) % _JUMP.size)
    (table,) = (section for section in sections if section.kind == _SYMBOLS)
    size = len(image) + table.size // _SYMBOL.size * _JUMP.size
    base = _map(None, size, mmap.PROT_READ | mmap.PROT_WRITE, mmap.MAP_PRIVATE | mmap.MAP_ANON, -1, 0)
    if base == -1:
        return None
    entry = _bind(code, sections, table, starts, image, base)
    if entry:
        ctypes.memmove(base, bytes(image), size)
        if _protect(base, size, mmap.PROT_READ | mmap.PROT_EXEC) == 0:
            return entry
    _unmap(base, size)
    return None


def _bind(
    code: bytes,
    sections: list[_Section],
    table: _Section,
    starts: dict[int, int],
    image: bytearray,
    base: int,
) -> int | None:
    """Add the jumps to `image`, and relocate it for the address `base`. Returns the entry's address."""
    names, first_jump, entry = sections[table.link].of(code), base + len(image), None
    addresses: list[int | None] = []
    for name_start, home, offset in _SYMBOL.iter_unpack(table.of(code)):
        name = names[name_start : names.index(0, name_start)].decode()
        address = base + starts[home] + offset if home in starts else None
        if home == _UNDEFINED and name and name != "_GLOBAL_OFFSET_TABLE_":
            address = symbols.address_of(name)
        elif name == symbols.ENTRY:
            entry = address
        addresses.append(address)
        image += _JUMP.pack(_JUMP_CODE, address or 0)
    for section in sections:
        if section.kind != _RELOCATIONS or section.info not in starts:
            continue
        for offset, kind, symbol, addend in _RELOCATION.iter_unpack(section.of(code)):
            at = starts[section.info] + offset
            address = addresses[symbol]
            jump = first_jump + symbol * _JUMP.size
            if address is None:
                return None
            is_near = base <= address < first_jump
            if kind == _ABSOLUTE:
                struct.pack_into("<Q", image, at, address + addend)
                continue
            if kind in _THROUGH_TABLE:
                address = jump + len(_JUMP_CODE)
            elif kind == _CALL and not is_near:
                address = jump
            elif kind not in (_RELATIVE, _CALL) or not is_near:
                return None
            struct.pack_into("<i", image, at, address + addend - (base + at))
    return entry


def link_with_llvm(code: bytes) -> int:
    import llvmlite.binding as llvm

    try:
        llvm.check_jit_execution()  # LLVM's linker ignores a refusal, and the first call would crash.
    except OSError as error:
        raise CsvIndexError(
            "the system does not let this process make memory executable, which compiled code needs. "
            "Lift that restriction, such as systemd's MemoryDenyWriteExecute or SELinux's execmem."
        ) from error
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    for name in symbols.OWN:
        llvm.add_symbol(name, symbols.address_of(name))
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(jit=True)
    # This memory manager keeps an object's code and data together, within reach of each other.
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine, use_lmm=True)
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    address = engine.get_function_address(symbols.ENTRY)
    engine.detach()
    return address
