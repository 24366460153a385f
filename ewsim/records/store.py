"""Records on disk: Parquet chunks that are written once, with the plans that made them.

docs/reference/output-folder.md defines the format.
"""

import json
import re
import time
import uuid
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from ewsim.arrays import Ints
from ewsim.errors import InputError, require
from ewsim.files import write_atomically
from ewsim.records import migration
from ewsim.simulation.plan import Plan
from ewsim.simulation.replication import Record

FORMAT = 5
PRINTED_LOGS = "logs/printed-*.log"
PAIR = ["scenario", "variant"]
CALL = [*PAIR, "rep"]
ROW = [*PAIR, "target", "label"]
NUMBERS = ["truth", "estimate", "se", "lower", "upper", "region_width"]
FLAGS = ["covered", "excludes_zero"]
OF_WHOLE_REGION = ["region_width", "excludes_zero"]  # empty in records from before format 5
TEXTS = ["scenario", "method", "variant", "error", "target", "label", "tuning", "warning_text"]
_TYPES = {
    "rep": pa.int32(),
    "seconds": pa.float32(),
    "data_signature": pa.float64(),
    "coordinate": pa.int32(),
}
_TYPES |= dict.fromkeys(FLAGS, pa.bool_())
_TYPES |= dict.fromkeys(NUMBERS, pa.float64()) | dict.fromkeys(TEXTS, pa.string())
SCHEMA = pa.schema([(name, _TYPES[name]) for name in Record._fields])
_IN_MEMORY = pa.schema(
    (name, pa.dictionary(pa.int32(), pa.string()) if name in TEXTS else _TYPES[name])
    for name in SCHEMA.names
)
_METADATA = (b"ewsim.format", b"ewsim.plans")
MOST_REPEATED_BYTES = 100_000  # of plans, in a chunk
_KEPT_BITS = 37  # eleven digits; the rest is rounding noise that no compressor can shrink
OWN_NAME = re.compile(r"(chunk|plan|merged)-")
_TIMEOUT = re.compile(r"Timeout: no answer within (\S+) s")


@dataclass(frozen=True)
class StoredRecords:
    """All the plans and records that a folder holds, whether or not they count."""

    plans: list[Plan]  # oldest first
    records: pd.DataFrame  # each call once
    files: list[Path]
    damaged: list[Path]

    @cached_property
    def calls(self) -> pd.DataFrame:
        """The first record of each call.

        It has an `error` if any row failed, and a `label` if any row worked.
        """
        return self.records.drop_duplicates(CALL)


def positions_by(records: pd.DataFrame, columns: Sequence[str]) -> dict[tuple[Any, ...], Ints]:
    """Group the records by these columns, and return the positions in each group.

    pandas' own index of groups overflows on a categorical column with more than 127 values.
    """
    codes = np.array([pd.factorize(records[name])[0] for name in columns])
    complete = np.flatnonzero((codes >= 0).all(axis=0))
    order = complete[np.lexsort(codes[:, complete])]
    starts = np.flatnonzero(np.diff(codes[:, order], prepend=-1).any(axis=0))
    keys = zip(*(records[name].iloc[order[starts]].tolist() for name in columns), strict=True)
    return dict(zip(keys, np.split(order, starts)[1:], strict=True))


def belongs_to(records: pd.DataFrame, pairs: Iterable[tuple[str, str]]) -> np.ndarray:
    """Whether each record's (scenario, variant) is among the pairs."""
    positions, found = positions_by(records, PAIR), np.zeros(len(records), bool)
    for pair in positions.keys() & set(pairs):
        found[positions[pair]] = True
    return found


def plans_as_json(plans: Sequence[Plan]) -> str:
    return json.dumps([plan.as_dict() for plan in plans])


def plans_to_repeat(plans_json: str) -> str:
    """Return the plans' JSON for a run's later chunks, which is empty if the plans are large."""
    return plans_json if len(plans_json) <= MOST_REPEATED_BYTES else plans_as_json([])


def write_chunk(folder: Path, plans_json: str, records: Sequence[Record]) -> None:
    """Write records to a new file, with the JSON of their plans. There may be no records."""
    frame = pd.DataFrame(records, columns=Record._fields)
    fraction, exponent = np.frexp(frame[NUMBERS].to_numpy(float))
    frame[NUMBERS] = np.ldexp(np.round(np.ldexp(fraction, _KEPT_BITS)), exponent - _KEPT_BITS)
    _write(folder, "chunk" if records else "plan", plans_json, frame)


def write_borrowed(folder: Path, plans: Sequence[Plan], records: pd.DataFrame) -> None:
    """Write another folder's records to one file, so that they never part from their plans."""
    _write(folder, "merged", plans_as_json(plans), records)


def _write(folder: Path, prefix: str, plans_json: str, frame: pd.DataFrame) -> None:
    table = pa.Table.from_pandas(frame, SCHEMA, preserve_index=False, nthreads=1)
    sink = pa.BufferOutputStream()
    split = [*NUMBERS, "seconds"]
    with pq.ParquetWriter(
        sink,
        SCHEMA,
        compression="zstd",
        compression_level=9,
        use_dictionary=[name for name in SCHEMA.names if name not in split],
        use_byte_stream_split=split,
        write_page_checksum=True,
        store_schema=False,
    ) as writer:
        writer.write_table(table.replace_schema_metadata())
        writer.add_key_value_metadata(dict(zip(_METADATA, (str(FORMAT), plans_json), strict=True)))
    stamp = time.strftime("%Y%m%dT%H%M%S", time.gmtime())
    name = f"{prefix}-{stamp}-{uuid.uuid4().hex[:12]}.parquet"
    write_atomically(folder / "records" / name, sink.getvalue().to_pybytes())


def read(folder: Path) -> StoredRecords:
    """Read every sound chunk, also while other runs add more."""
    while True:
        try:
            paths = (folder / "records").glob("[!.]*.parquet")
            return _read(sorted(paths, key=lambda path: path.name.partition("-")[2]))  # by age
        except FileNotFoundError as error:  # merged away since the listing; list again
            if Path(error.filename).is_symlink():
                raise InputError(f"{error.filename} is a broken link") from error


def has_more(folder: Path, stored: StoredRecords) -> bool:
    """Whether a run has added a file since these records were read."""
    added = {*folder.glob("records/*.parquet")} - {*stored.files, *stored.damaged}
    return any(OWN_NAME.match(path.name) for path in added)


def _read(paths: list[Path]) -> StoredRecords:
    plans: dict[bytes, list[Plan]] = {}  # by their JSON, which most files share
    old_plans: dict[bytes, list[migration.Stored]] = {}
    tables, sound, damaged = [], [], []
    for path in paths:
        content = path.read_bytes()
        try:
            source = pa.BufferReader(content)
            metadata = pq.read_metadata(source)
            version, text = ((metadata.metadata or {})[key] for key in _METADATA)
            require(
                int(version) <= FORMAT,
                f"{path} has format {int(version)}: upgrade ewsim to read it",
            )
            table = pq.ParquetFile(
                source,
                metadata=metadata,
                read_dictionary=[name for name in TEXTS if name in metadata.schema.names],
                page_checksum_verification=True,
            ).read()
            if int(version) < FORMAT:
                table = migration.upgraded_records(table, SCHEMA)
                old_plans[text] = old_plans.get(text) or migration.upgraded_run(json.loads(text))
            elif text not in plans:
                plans[text] = list(map(Plan.from_dict, json.loads(text)))
            tables.append(table.select(SCHEMA.names).replace_schema_metadata().cast(_IN_MEMORY))
            sound.append(path)
        except InputError:
            raise
        except (pa.ArrowException, OSError, KeyError, ValueError, TypeError):
            if OWN_NAME.match(path.name):  # any other file is the user's, and no loss
                damaged.append(path)
    records = pa.concat_tables([_IN_MEMORY.empty_table(), *tables]).to_pandas()
    chunk = np.repeat(np.arange(len(tables)), [len(table) for table in tables])
    runs = [migration.joined(old_plans.values()), *plans.values()]
    distinct = {json.dumps(plan.as_dict()): plan for run in runs for plan in run}
    ordered = sorted(distinct.values(), key=lambda plan: plan.created)
    return StoredRecords(ordered, _each_call_once(records, chunk), sound, damaged)


def _each_call_once(records: pd.DataFrame, chunk: np.ndarray) -> pd.DataFrame:
    """Keep one chunk's records of each call, where runs overlapped or a failure was retried.

    A success is preferred, then the attempt that was given the most time, then the newest.
    """
    patience = exceeded_limits(records["error"]).fillna(np.inf)
    merit = np.empty(len(records), int)
    merit[np.lexsort([chunk, patience, records["error"].isna()])] = np.arange(len(records))
    chunk_by_merit = chunk[np.argsort(merit)]
    best = (
        pd.Series(merit).groupby([records[name] for name in CALL], observed=True).transform("max")
    )
    return records[chunk == chunk_by_merit[best]].reset_index(drop=True)


def compact(folder: Path) -> StoredRecords:
    """Merge the chunks into one file a method, and return what the folder held before."""
    stored = read(folder)
    require(stored.files, f"{folder} holds no records")
    write_merged(folder, stored.plans, stored.records)
    for path in stored.files:  # only now, so that a crash leaves duplicates and not holes
        path.unlink(missing_ok=True)
    return stored


def write_merged(folder: Path, plans: Sequence[Plan], records: pd.DataFrame) -> None:
    """Write the records as one file a method."""
    records, plans_json = records.astype(dict.fromkeys(TEXTS, object)), plans_as_json(plans)
    for _, frame in records.groupby("method") if len(records) else [("", records)]:
        _write(folder, "merged", plans_json, frame.sort_values(CALL, kind="stable"))
        plans_json = plans_to_repeat(plans_json)


def timeout_error(limit: float) -> str:
    """Return the error text of a call that ran past its time limit."""
    return f"Timeout: no answer within {limit:.15g} s"


def exceeded_limits(errors: pd.Series) -> pd.Series:
    """Return the time limit that each error says was exceeded, or NaN for any other error."""
    limits = {
        error: float(found[1])
        for error in errors.dropna().unique()
        if (found := _TIMEOUT.match(error))
    }
    return errors.astype(object).map(limits).astype(float)
