"""MPS and aux files: each dialect, each way to save them, and what is refused."""

import gzip
import random
from contextlib import suppress

import numpy as np
import pytest

from hesc.compiler.instances import read_instance
from hesc.data.follower_file import read_follower_file
from hesc.data.mps import read_mps
from hesc.errors import HescError

INF = np.inf
MPS = """NAME plant
* a comment
ROWS
 L budget
 N cost
 G demand
 E link
COLUMNS
 M1 'MARKER' 'INTORG'
 size cost 3 budget 1
 size link -2
 M2 'MARKER' 'INTEND'
 own demand 1 link 1
 bought cost -1. demand 1e0
RHS
 rhs budget 4 demand 2
BOUNDS
 UP bnd own 5
 UP bnd bought 6
ENDATA
"""
DIALECTS = {
    "indices": "N 2\nM 2\nLC 1\nLC 2\nLR 1\nLR 2\nLO -7.\nLO 8\nOS -1\n",
    "names": "N 2 M 2 LC own LC bought LR demand LR link LO 7 LO -8 OS 1",
    "sections": "@NUMVARS\n2\n@NUMCONSTRS\n2\n@VARSBEGIN\nown 7\nbought -8\n@VARSEND\n"
    "@CONSTRSBEGIN\ndemand\nlink\n@CONSTRSEND\n@NAME\na small plant\n@MPS\nplant.mps\n",
    "hybrid": "N 2\nM 2\nOS 1\n@VARSBEGIN\nown 7\nbought -8\n@CONSTSBEGIN\ndemand\nlink\n",
}
INTERDICTION = "N 3 M 6 LC 3 LC 4 LC 5 LR 1 LR 2 LR 3 LR 4 LR 5 LR 6 LO 3 LO 0 LO -1 IC 2 IC 3 IC 4 IB 5"


@pytest.fixture
def save(tmp_path):
    def save(mps=MPS, aux="", encoding="utf-8"):
        for name, text in (("a.mps", mps), ("a.aux", aux)):
            (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / "a.mps", tmp_path / "a.aux"

    return save


def read(mps, aux):
    return read_follower_file(aux, read_mps(mps))


def check_plant(instance):
    model = instance.model
    assert model.matrix.toarray().tolist() == [[1, 0, 0], [0, 1, 1], [-2, 1, 0]]
    assert (model.row_lower.tolist(), model.row_upper.tolist()) == ([-INF, 2, 0], [4, INF, 0])
    assert (model.cost.tolist(), model.upper.tolist()) == ([3, 0, -1], [1, 5, 6])
    assert model.integer.tolist() == [True, False, False]
    assert (instance.columns.tolist(), instance.rows.tolist()) == ([1, 2], [1, 2])
    assert (instance.cost * (-1 if instance.maximize else 1)).tolist() == [7, -8]


@pytest.mark.parametrize("dialect", DIALECTS)
def test_the_dialects_agree(save, dialect):
    check_plant(read(*save(aux=DIALECTS[dialect])))


def test_an_interdiction_instance_is_expanded(save):
    instance = read(*save(aux=INTERDICTION))
    matrix = instance.model.matrix.toarray()
    assert instance.model.cost.tolist() == [0, 0, 0, -3, 0, 1]
    assert matrix[0].tolist() == [2, 3, 4, 0, 0, 0]
    assert np.array_equal(matrix[4:], np.hstack([np.diag([1, 5, 6]), np.eye(3)]))
    assert instance.model.row_upper[[0, 4, 5, 6]].tolist() == [5, 1, 5, 6]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "gbk"])
@pytest.mark.parametrize("ending", ["\n", " \r\n", "\r"])
def test_encodings_and_line_endings(save, encoding, ending):
    texts = (text.replace("bought", "购电量").replace("\n", ending) for text in (MPS, DIALECTS["sections"]))
    instance = read(*save(*texts, encoding))
    check_plant(instance)
    assert instance.model.columns[2].name == "购电量"


@pytest.mark.parametrize(
    ("bound", "expected"),
    [
        ("LO bnd size 0", (0, INF)),
        ("UP bnd size -2", (-INF, -2)),
        ("UI bnd size 1e+30", (0, INF)),
        ("FR bnd size", (-INF, INF)),
        ("BV bnd size 1", (0, 1)),
        ("FX size 3", (3, 3)),
    ],
)
def test_any_bound_ends_the_binary_default(save, bound, expected):
    model = read_mps(save(MPS.replace("ENDATA", f" {bound}\nENDATA"))[0])
    assert (model.lower[0], model.upper[0]) == expected


def test_sense_constant_and_ranges(save):
    text = MPS.replace("ROWS", "OBJSENSE\n MAX\nROWS")
    text = text.replace("BOUNDS", " rhs cost 9\nRANGES\n r budget 1 demand -3\n r link -2\nBOUNDS")
    model = read_mps(save(text)[0])
    assert (model.maximize, model.constant) == (True, -9)
    assert (model.row_lower.tolist(), model.row_upper.tolist()) == ([3, 2, -2], [4, 5, 0])


def test_fixed_columns_allow_spaces_in_names(save):
    text = "NAME\nROWS\n N  the cost\nCOLUMNS\n    own pv    the cost  2.5\nENDATA\n"
    model = read_mps(save(text)[0])
    assert (model.columns[0].name, model.cost[0]) == ("own pv", 2.5)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("OS -1", "OS -1\nXY 3", "a.aux:10.*unknown token `XY`"),
        ("OS -1", "OS 2", "unknown sense"),
        ("N 2", "N 3", "should have 3 columns"),
        ("LC 2", "LC 3", "no column `3`"),
        ("LC 2", "LC 1", "listed twice"),
        ("LO 8", "LO nan", "not a finite number"),
        ("ENDATA\n", "", "ends before `ENDATA`"),
        ("BOUNDS", "SOS", "a.mps:17.*unknown section `SOS`"),
        ("UP bnd own", "SC bnd own", "unknown type of bound"),
        ("size link", "size lnk", "unknown row `lnk`"),
        ("budget 4", "budget 4,5", "`4,5` is not a number"),
    ],
)
def test_a_fault_is_named_with_its_line(save, old, new, words):
    with pytest.raises(HescError, match=words):
        read_instance(*save(MPS.replace(old, new), DIALECTS["indices"].replace(old, new)))


def test_gzipped_and_mutated_bytes(tmp_path):
    choose, path = random.Random(0), tmp_path / "plant.mps.gz"
    path.write_bytes(gzip.compress(MPS.encode()))
    assert read_mps(path).text == MPS
    for original in (MPS.encode(), path.read_bytes()) * 100:
        data = bytearray(original)
        at = choose.randrange(len(data))
        data[at : at + choose.randrange(4)] = choose.randbytes(choose.randrange(4))
        path.write_bytes(data)
        with suppress(HescError):
            assert read_instance(path).width


def test_damaged_files_are_read_or_refused_but_never_crash(save):
    choose, refused = random.Random(0), 0
    auxes = [*DIALECTS.values(), INTERDICTION]
    words = [*" ".join([MPS, *auxes]).split(), "", "\n", "1e999", "-inf", "\0", "²", "9" * 5000]
    for _ in range(400):
        texts = [[line.split(" ") for line in text.split("\n")] for text in (MPS, choose.choice(auxes))]
        line = choose.choice(choose.choice(texts))
        line[choose.randrange(len(line))] = choose.choice(words)
        try:
            read_instance(*save(*("\n".join(map(" ".join, text)) for text in texts)))
        except HescError:
            refused += 1
    assert 200 < refused < 400
