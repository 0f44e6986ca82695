"""`python -m tests.fuzz NAME FOLDER [libFuzzer's flags]` runs one of the fuzzers with atheris."""

import sys
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["choicekit"]):
    from tests.fuzz.targets import TARGETS, WORDS, survives

name, folder, *flags = sys.argv[1:]
target, seeds = TARGETS[name]
corpus = Path(folder, name)
corpus.mkdir(parents=True, exist_ok=True)
for number, seed in enumerate(seeds):
    (corpus / f"seed-{number}").write_bytes(seed)
words = Path(folder, "words")
words.write_text("".join('"' + "".join(f"\\x{byte:02x}" for byte in word) + '"\n' for word in WORDS))
settings = ["-timeout=10", "-max_len=4000", f"-dict={words}", f"-artifact_prefix={corpus}-"]
atheris.Setup([sys.argv[0], str(corpus), *settings, *flags], lambda data: survives(target, data))
atheris.Fuzz()
