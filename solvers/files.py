"""Writing output so that it appears whole or not at all."""

import shutil
import tempfile
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from resilopt.solvers.errors import UsageError


@contextmanager
def _drafts_in(folder: Path) -> Iterator[Path]:
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder, prefix=".resilopt-draft-") as drafts:
        yield Path(drafts)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a draft to write, which takes the place of `path` only if the block succeeds."""
    with _drafts_in(path.parent) as drafts:
        draft = drafts / f"draft{path.suffix.lower()}"
        yield draft
        draft.replace(path)


def write_folder(folder: Path, files: Mapping[str, bytes], *, replaces: Collection[str] = ()) -> None:
    """Put `files` into `folder` in the order given: all of them, or none.

    `replaces` names an earlier output's files, which are overwritten or removed. No other file is touched.
    """
    refuse_foreign_files(folder, files, replaces)
    existed = folder.exists()
    with _drafts_in(folder if existed else folder.parent) as drafts:
        new, old = drafts / "new", drafts / "old"
        for name, content in files.items():
            (new / name).parent.mkdir(parents=True, exist_ok=True)
            (new / name).write_bytes(content)
        if not existed:
            new.rename(folder)
            return
        earlier = [name for name in replaces if (folder / name).is_file()]
        for name in earlier:
            (old / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy2(folder / name, old / name)
        try:
            for name in files:
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                (new / name).replace(folder / name)
            for name in set(earlier) - set(files):
                (folder / name).unlink()
        except BaseException:
            for name in set(files) - set(earlier):
                (folder / name).unlink(missing_ok=True)
            for name in earlier:
                (old / name).replace(folder / name)
            raise


def refuse_foreign_files(folder: Path, names: Collection[str], replaces: Collection[str]) -> None:
    """Raise if writing `names` would overwrite something that is not an earlier output, such as a case's table."""
    if blocker := next((path for path in (folder, *folder.parents) if path.is_file()), None):
        raise UsageError(f"{blocker} is a file. Name a folder for the output.")
    if taken := [name for name in names if name not in replaces and (folder / name).exists()]:
        raise UsageError(
            f"{folder} already holds {', '.join(taken)}, not written by an earlier run of this kind. "
            "Choose another folder, or move those files away."
        )
