"""Where a planned case may go."""

from pathlib import Path

from ..formats.registry import Tool


def check_destination(to: Path, source: Path | None, tool: Tool, *, force: bool) -> None:
    target = to.resolve()
    suffix = tool.suffix
    if source is not None:
        if target.exists() and target.samefile(source):
            raise ValueError(f"to must not be the case itself ({source}), which is never overwritten")
        if target.is_relative_to(source.resolve()) or source.resolve().is_relative_to(target):
            raise ValueError(f"to must lie apart from the case, but one of {to} and {source} is inside the other")
    if suffix and to.suffix.lower() != suffix:
        raise ValueError(f"a {tool.name} case keeps its format, so to must end in {suffix}, got {to.name!r}")
    if not suffix and to.suffix.lower() in (".m", ".json", ".nc", ".h5", ".csv", ".xlsx"):
        raise ValueError(f"a {tool.name} case is written as a CSV folder, so to must name a folder, got {to.name!r}")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {to}: the folder {target.parent} does not exist")
    if not target.exists():
        return
    if not force:
        raise FileExistsError(f"{to} exists; pass force=True to replace it")
    if suffix:
        replaceable = target.is_file()
    else:
        replaceable = target.is_dir() and ((target / "buses.csv").is_file() or not any(target.iterdir()))
    if not replaceable:
        raise FileExistsError(f"{to} exists and is not a {tool.name} case, so even force=True does not replace it")
