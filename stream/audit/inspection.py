"""What `inspect` says."""

from collections.abc import Iterator, Sequence
from typing import Any

from engines.basics.errors import InputError
from engines.basics.numbers import from_billionths, trimmed
from engines.basics.times import rfc3339
from engines.catalog.definitions import aliases_of, combine
from engines.model.symbols import Aliases
from stream.files.inputs import Inputs
from stream.files.summary import FileSummary
from stream.playback.misses import Followed
from stream.playback.readiness import by_reason, named, readiness

VERSION = 1
_MOST_SYMBOLS, _MOST_REJECTS = 12, 3


def findings(inputs: Inputs, globs: Sequence[str]) -> dict[str, Any]:
    """What each file holds, and which indices can be calculated, as a JSON object."""
    aliases, indices = aliases_of(combine(inputs.definitions)), []
    definitions = combine(inputs.definitions, [*globs, *inputs.defined])
    followed = Followed(definitions, inputs)
    unused = [f"{reject}; no index uses the symbol" for reject in inputs.rejects.bad_figures.values()]
    try:
        followed.check_figures()
        indices = [] if inputs.errors else readiness(definitions, inputs)
    except InputError as error:
        inputs.errors.append(str(error))
        unused = []
    sources: dict[str, list[str]] = {}
    for definition in inputs.definitions:
        sources.setdefault(definition.source, []).append(definition.id)
    return {
        "version": VERSION,
        "files": [_file(file, inputs, aliases) for file in inputs.files],
        "definitions": [{"path": path, "indices": ids} for path, ids in sources.items()],
        "indices": [{"index": index, "lacks": lack} for index, lack in indices],
        "warnings": [*inputs.warnings, *followed.near_misses(), *unused[:_MOST_REJECTS]],
        "errors": inputs.errors,
    }


def as_text(found: dict[str, Any]) -> Iterator[str]:
    for file in found["files"]:
        yield file["path"]
        yield from (f"  {name:<10} {text}" for name, text in _facts(file) if text)
        yield ""
    for source in found["definitions"]:
        yield from (
            source["path"],
            f"  {'format':<10} definitions",
            f"  {'indices':<10} {named(source['indices'])}",
            "",
        )
    if found["warnings"]:
        yield from ("Warnings", *(f"  {warning}" for warning in found["warnings"]), "")
    if found["errors"]:
        yield "Nothing can be calculated until the errors are mended."
        return
    ready = [entry["index"] for entry in found["indices"] if entry["lacks"] is None]
    yield f"Can be calculated: {_listed(ready, 30) or 'none'}"
    if lacking := by_reason((entry["index"], entry["lacks"]) for entry in found["indices"] if entry["lacks"]):
        yield from ("Cannot be calculated:", *(f"  {line}" for line in lacking))


def _file(file: FileSummary, inputs: Inputs, aliases: Aliases) -> dict[str, Any]:
    reader, has_days = file.reader, file.first_day <= file.last_day
    first = None
    if tick := file.first_tick:
        prices = {"price": tick.price, "bid": tick.bid, "ask": tick.ask}
        first = {"ts": rfc3339(tick.ts), "symbol": tick.symbol}
        first |= {"arrived": rfc3339(tick.arrived)} if tick.arrived else {}
        first |= {name: trimmed(from_billionths(price)) for name, price in prices.items() if price}  # type: ignore[misc]
    return {
        "path": file.path,
        "format": reader.format,
        "details": [*reader.details, *(["newest first"] if file.newest_first else [])],
        "timezone": reader.timezone,
        "symbols": {name: aliases.canonical(name, year) for name, year in sorted(file.symbols.items())},
        "ticks": file.ticks,
        "late": file.late,
        "longest_delay_s": trimmed(from_billionths(file.longest_delay)),
        "counts": dict(file.counts),
        "rejected": file.rejected,
        "skipped": file.skipped,
        "times": [rfc3339(file.first_ts), rfc3339(file.last_ts)] if file.ticks else None,
        "days": [file.first_day, file.last_day] if has_days else None,
        "first_tick": first,
        "rejects": [{"line": r.line, "reason": r.reason} for r in inputs.rejects.first if r.path == file.path],
        "error": file.error,
    }


def _facts(file: dict[str, Any]) -> Iterator[tuple[str, str]]:
    yield "format", "; ".join([file["format"], *file["details"]])
    if file["ticks"]:
        yield "time zone", file["timezone"] or "as each time says"
    names = [known if known == name else f"{known} (as {name})" for name, known in file["symbols"].items()]
    yield "symbols", _listed(names, _MOST_SYMBOLS)
    for span in ("times", "days"):
        yield span, " to ".join(map(str, file[span] or ()))
    counts = [
        f"{count:,} {kind}{'s' * (count != 1 and not kind.endswith('s'))}" for kind, count in file["counts"].items()
    ]
    if file["counts"].get("trade", 0) + file["counts"].get("quote", 0) > file["ticks"]:
        counts[-1] += f" in {file['ticks']:,} rows of ticks"
    counts += [f"{file['skipped']:,} skipped"] if file["skipped"] else []
    yield "rows", "" if file["error"] else ", ".join([*(counts or ["no events"]), f"{file['rejected']:,} rejected"])
    if file["late"]:
        yield "late", f"{file['late']:,} of the ticks, by up to {file['longest_delay_s']:,f} s"
    yield "first tick", ", ".join(f"{name} {value}" for name, value in (file["first_tick"] or {}).items())
    yield from (("rejected", f"line {r['line']}: {r['reason']}") for r in file["rejects"][:_MOST_REJECTS])
    yield "error", (file["error"] or "").removeprefix(file["path"]).lstrip(",: ")


def _listed(names: list[str], most: int) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")
