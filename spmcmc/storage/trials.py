"""A study's folder: what the study is, and one small file for each finished trial."""

import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from spmcmc.runtime.alerts import warn
from spmcmc.storage.writing import atomically

FORMAT = 1
STUDY, CODE, TRIALS = "study.json", "code.json", "trials"


class TrialFolder:
    def __init__(self, path: Path, seed: int, factors: Iterable[str], code: Mapping[str, str]):
        """Make the folder, or check that it belongs to this study."""
        if path.exists() and not path.is_dir():
            raise ValueError(f"out must be a folder, but {str(path)!r} is a file.")
        self._path, self._trials = path.resolve(), path.resolve() / TRIALS
        study = {"format": FORMAT, "seed": seed, "factors": sorted(factors)}
        self._check_study(study)
        code = self._checked_code(code)
        self._trials.mkdir(parents=True, exist_ok=True)
        _write(self._path / STUDY, study)
        _write(self._path / CODE, code)

    def read(self, name: str, fields: Iterable[str]) -> dict[str, Any] | None:
        file = self._trials / f"{name}.json"
        if not file.exists():
            return None
        record = _read(file)
        if record is None or not record.keys() >= set(fields):
            warn(f"{str(file)!r} is damaged, so its trial runs again.")
            return None
        return {field: record[field] for field in fields}

    def write(self, name: str, record: Mapping[str, Any]) -> None:
        _write(self._trials / f"{name}.json", record)

    def _check_study(self, study: Mapping[str, Any]) -> None:
        if not (self._path / STUDY).exists():
            if (self._path / CODE).exists() or any(self._trials.glob("*")):
                raise self._refusal(f"it has no {STUDY} to say whose files it holds")
            return
        stored = _read(self._path / STUDY) or {}
        if stored.get("format") != FORMAT:
            raise self._refusal(f"its {STUDY} is damaged, or from another program or version")
        if stored.get("seed") != study["seed"]:
            raise self._refusal(f"its seed is {stored.get('seed')}, not {study['seed']}")
        if stored.get("factors") != study["factors"]:
            raise self._refusal(f"its factors are {stored.get('factors')}, not {study['factors']}")

    def _checked_code(self, code: Mapping[str, str]) -> dict[str, str]:
        stored = _read(self._path / CODE) or {}
        changed = [part for part in code if stored.get(part, code[part]) != code[part]]
        if not changed:
            return {**stored, **code}
        files = list(self._trials.glob("*.json"))
        if any(not (_read(file) or {}).get("error") for file in files):
            raise self._refusal(
                f"there has been a change in {'; and in '.join(changed[:4])}",
                f" If the change cannot alter the stored trials, delete its {CODE}.",
            )
        for file in files:  # every one failed, so this is the corrected trial
            file.unlink()
        return dict(code)

    def _refusal(self, reason: str, otherwise: str = "") -> ValueError:
        return ValueError(
            f"The folder {str(self._path)!r} holds a different study: {reason}. "
            f"Choose another folder, or delete this one.{otherwise}"
        )


def _read(path: Path) -> dict[str, Any] | None:
    try:
        content = json.loads(path.read_bytes())
    except (FileNotFoundError, ValueError):
        return None
    return content if isinstance(content, dict) else None


def _write(path: Path, content: Mapping[str, Any]) -> None:
    with atomically(path) as scratch:
        scratch.write_text(json.dumps(content, indent=1), encoding="ascii")
