"""A PTX module as C: its variables and functions here, and its instructions in `instructions`.

Every function takes one array of pointers, to its results and then its parameters, as a kernel does from the driver.
"""

import re
from pathlib import Path

from .instructions import bits_of, c_name, translate_instruction

_IGNORED = re.compile(
    r"//.*|^\s*\.(version|target|address_size|maxntid|minnctapersm|pragma|loc|file)\b.*", re.MULTILINE
)
_FUNCTION = re.compile(
    r"\s*(?:\.(?:visible|weak|extern)\s+)*\.(?:entry|func)\s*(?P<results>\([^)]*\))?\s*(?P<name>[\w$]+)\s*"
    r"(?P<parameters>\([^)]*\))?\s*(?:\.noreturn\s*)?(?P<end>[;{])"
)
_STATEMENT = re.compile(r"\s*(?:(?P<brace>[{}])|(?P<label>[\w$]+):(?!:)|(?P<text>[^;]+);)")
_VARIABLE = re.compile(
    r"\.[subf](?P<bits>\d+)\s+(?P<name>[\w$%]+)(?:\[(?P<count>\d*)\])?(?:\s*=\s*(?P<values>.*))?$", re.DOTALL
)


def _registers(text):
    """`.reg .b32 %r<9>` declares %r0 to %r8."""
    names = []
    for word in re.sub(r"\.reg\s*\.\w+", "", text).split(","):
        stem, _, count = word.strip().rstrip(">").partition("<")
        names += [f"{stem}{number}" for number in range(int(count))] if count else [stem]
    return f"u64 {', '.join(map(c_name, names))};"


class _Module:
    def __init__(self, text):
        self.text = _IGNORED.sub("", text).rstrip()
        self.position = 0
        self.shared_bytes = 0

    def take(self, pattern):
        if found := pattern.match(self.text, self.position):
            self.position = found.end()
        return found

    def variable(self, text, storage):
        """A shared variable is an offset into the block's shared memory. Any other is an array."""
        found = _VARIABLE.search(text.strip())
        name, count = c_name(found["name"]), int(found["count"] or 1)
        if ".shared" in text:
            offset = self.shared_bytes
            self.shared_bytes += -(-count * int(found["bits"]) // 128) * 16
            return f"enum {{ {name} = {offset} }};"
        values = [bits_of(value) for value in found["values"].strip("{} ").split(",")] if found["values"] else []
        start = f" = {{{', '.join(values)}}}" if values else ""
        return f"{storage} u{found['bits']} {name}[{count}] __attribute__((aligned(16))){start};"

    def body(self):
        depth = 1
        while depth:
            statement = self.take(_STATEMENT)
            if brace := statement["brace"]:
                depth += 1 if brace == "{" else -1
                yield brace
            elif statement["label"]:
                yield f"{c_name(statement['label'])}:;"
            elif (text := statement["text"]).startswith(".reg"):
                yield _registers(text)
            else:
                yield self.variable(text, "") if text.startswith(".") else translate_instruction(text)

    def lines(self):
        while self.position < len(self.text):
            if not (function := self.take(_FUNCTION)):
                yield self.variable(self.take(_STATEMENT)["text"], "static")
                continue
            yield f"void {c_name(function['name'])}(void** pointers){function['end']}"
            if function["end"] == "{":
                listed = f"{function['results'] or ''} {function['parameters'] or ''}"
                for place, name in enumerate(re.findall(r"([\w$]+)(?:\[\d+\])?\s*[,)]", listed)):
                    yield f"void* {c_name(name)} = pointers[{place}];"
                yield from self.body()


def translate(text):
    return "\n".join([Path(__file__).with_name("prelude.h").read_text(), *_Module(text).lines()])
