"""Whatever is done to a file, the readers give numbers, labels or a DataError."""

import gzip
import io
import os
import random
from contextlib import suppress

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy.io import savemat

from hesc.compiler.elaboration import elaborate_text
from hesc.data.errors import DataError
from hesc.data.tables import read_labels, read_numbers
from hesc.dsl.diagnostics import ModelError

ROUNDS = 5000 if os.environ.get("HYPOTHESIS_PROFILE") == "thorough" else 80
SCRAPS = [
    *(bytes([byte]) for byte in b',;\t\n\r" .-#%:/0\x00\xff'),
    *(
        text.encode()
        for text in ("nan", "1e999", "9" * 30, "，", "²", "٣", "hour", "0001-01-01", "24:00", "()")
    ),
]


MODELS = [
    'time H = 1..2\nset K = {{"x", "y"}}\nparam p[K, time] = read("{}", default = 0)',
    'time H = 1..2\nparam p[time] = read("{}", column = "a", fill = "linear", '
    'resample = "mean", zone = "UTC")',
    'time H = 1..2\nrandom w[time]\nuncertainty S = samples(w = read("{}", fill = "previous"))',
]


def written(write):
    write(stream := io.BytesIO())
    return stream.getvalue()


def workbook(stream):
    book = openpyxl.Workbook()
    for row in [["a", "b"], [1, 2.5], [3, 4]]:
        book.active.append(row)
    book.save(stream)


SAMPLES = {
    "plain.csv": b"a,b\n1.5,2\n3,4.25\n5,6\n",
    "german.csv": "Größe der Last\n\nname;a\nx;1.200,5\ny;7 %\n".encode("cp1252"),
    "stamped.csv": b"time,tz,a\n" + b"".join(b"2024-02-28 %d:00,+01:00,1.5\n" % h for h in range(19, 24)),
    "calendar.csv": b"year,month,day,hour,a\n" + b"".join(b"2024,1,1,%d,2\n" % h for h in range(4)),
    "wide.txt": "1 2 3\n0.5 1 2\n".encode("utf-16"),
    "array.npy": written(lambda stream: np.save(stream, np.eye(2))),
    "array.mat": written(lambda stream: savemat(stream, {"a": np.eye(2)})),
    "long.csv": b"hour,k,a\n1,x,1\n1,y,2\n2,y,3\n2,x,4\n",
    "a.json": b'{"rows": [{"time": 1700000000, "a": 1.5}, {"time": 1700003600, "a": 2}]}',
    "case.m": b"mpc.baseMVA = 100;\nmpc.bus = [\n 1 3 0.5;\n 2 1 ...\n 2;\n];\n",
    "a.epw": b"LOCATION,x\nDATA PERIODS,1\n2031,1,1,1,60,A,5\n2031,1,1,2,60,A,6\n",
    "a.gz": gzip.compress(b"a,b\n1.5,2\n3,4\n", mtime=0),
    "a.parquet": pd.DataFrame({"k": ["x", "y"], "a": [1.5, 2]}).to_parquet(),
    "a.nc": bytes(pd.DataFrame({"a": [1.5, 2]}).to_xarray().to_netcdf(engine="scipy")),
    "book.xlsx": written(workbook),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", SAMPLES)
def test_damaged_files(tmp_path, name):
    chance, path = random.Random(name), tmp_path / name
    for _ in range(ROUNDS):
        data = bytearray(SAMPLES[name])
        for _ in range(chance.randint(1, 4)):
            at, scrap = chance.randrange(len(data) + 1), chance.choice(SCRAPS)
            data[at : at + chance.choice([0, 1, len(scrap), 9])] = scrap
        path.write_bytes(data)
        column, rows = chance.choice([None, "a", 1]), chance.choice([None, (2, 2)])
        with suppress(DataError):
            values = read_numbers(path, column, rows).values
            assert values.ndim == 2 and values.size and not np.isnan(values).any()
        with suppress(DataError):
            assert all(isinstance(label, int | str) for label in read_labels(path, column, rows))
        if chance.random() < 0.3:
            with suppress(ModelError):
                found = elaborate_text(chance.choice(MODELS).format(path.as_posix()))
                assert not any(np.isnan(each.values).any() for each in found.parameters.values())
