"""Where in its page a function's machine code begins."""

import re
import zlib

_LINE, _PAGE = 64, 4096


def staggered(module: str, name: str, label: str) -> str:
    """LLVM's text, with padding before the function of this name. Its length follows from the label.

    Each stage is loaded at the start of a page. A generation runs more of them than a cache has ways for one place in
    a page, so without this they would keep pushing each other out.
    """
    padding = zlib.crc32(label.encode()) * _LINE % _PAGE
    header = rf'^(define [^@\n]*@"?{re.escape(name)}"?\(.*?)\s*{{$'
    return re.sub(header, rf"\1 prefix [{padding} x i8] zeroinitializer {{", module, count=1, flags=re.MULTILINE)
