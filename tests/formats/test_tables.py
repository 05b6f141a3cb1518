import h5py
import numpy as np
import pytest
from astropy import table, units
from helpers import write_h5
from hypothesis import given
from hypothesis import strategies as st

from raysearch.common import DataError
from raysearch.formats.catalogue import read_catalogue, yorsh_catalogue
from raysearch.formats.gap_list import read_gaps
from raysearch.formats.numbers import parse_number
from raysearch.formats.times import Grid

HEADER = "Name,Mass1,Mass2,InitialFrequency,EclipticLongitude,EclipticLatitude,Inclination,Polarization,Distance"
TEXT = f"{HEADER}\nÅ,20.5,30,0.0125,1.5,-0.25,1,2,100\n"
SAVED_AS = {
    "plain": TEXT.encode(),
    "bom": TEXT.encode("utf-8-sig"),
    "utf-16": TEXT.encode("utf-16"),
    "utf-16 unmarked": TEXT.encode("utf-16-le"),
    "upper case": TEXT.upper().encode(),
    "semicolons": TEXT.replace(",", ";").replace(".", ",").encode(),
    "tabs": TEXT.replace(",", "\t").replace("\n", "\r\n").encode(),
    "spaces": ("# " + TEXT.replace(",", "   ")).encode(),
    "windows": TEXT.encode("cp1252"),
    "fence": f"Here it is:\n```csv\n{TEXT}```\n".encode(),
    "markdown": ("|" + TEXT.replace(",", "|").replace("\n", "|\n|---|\n|")).encode(),
    "line break": TEXT.replace("Name", "Note,Name").replace("Å", '"one,\ntwo",Å').encode(),
    "title and blanks": ("My sources, by mass\n\n" + TEXT.replace("\n", "\n,,,\n\n")).encode(),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_catalogues_as_people_save_them(form, tmp_path):
    (tmp_path / "c.csv").write_bytes(SAVED_AS[form])
    (source,) = read_catalogue(tmp_path / "c.csv").sources
    assert (source.name, source.f_in, source.latitude) == ("Å", 0.0125, -0.25)
    assert (source.chirp_mass, source.mass_ratio) == pytest.approx((21.5110, 20.5 / 30), rel=1e-4)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TEXT.replace("0.0125", "12.5").encode(), "line 2: f_in = 12.5 is not .* Hz"),
        (TEXT.replace("1.5", "86").encode(), "longitude .* radians"),
        (TEXT.replace("100", "n/a").encode(), "distance = 'n/a'"),
        (TEXT.replace("100", '"1,500"').encode(), "decimal or thousands"),
        (TEXT.replace(".", ",").encode(), "cells"),
        (TEXT.replace(",Distance", ",D").encode(), "no column for distance"),
        ((TEXT + "Total" + ",1" * 8).encode(), "is a total"),
        (TEXT.replace("Distance", "Distance [kg]").encode(), "cannot be converted to Mpc"),
        (TEXT.replace("Name", "Mass1").encode(), "two columns for mass1"),
        (b"", "no header"),
    ],
)
def test_an_unclear_catalogue_is_refused(content, message, tmp_path):
    (tmp_path / "c.csv").write_bytes(content)
    with pytest.raises(DataError, match=rf"data\.catalogue: .*c\.csv.*{message}"):
        read_catalogue(tmp_path / "c.csv")


def written(tmp_path, text, *times):
    (tmp_path / "c.csv").write_text(text, "utf-8")
    return read_catalogue(tmp_path / "c.csv", *times)


def numbers(source):
    return pytest.approx(list(vars(source).values())[1:])


UNITS = ["kg", "solMass", "mHz", "deg", "arcmin", "rad", "deg", "Gpc"]


@pytest.mark.parametrize("form", ["brackets", "row", "c.ecsv", "c.fits", "c.h5"])
def test_units_are_converted(form, tmp_path):
    (plain,) = written(tmp_path, TEXT).sources
    names, own = HEADER.split(",")[1:], ["solMass"] * 2 + ["Hz"] + ["rad"] * 4 + ["Mpc"]
    cells = zip(TEXT.split()[1].split(",")[1:], own, UNITS, strict=True)
    values = [units.Quantity([float(x)], unit).to(other) for x, unit, other in cells]
    row = ",".join(repr(float(x.value[0])) for x in values)
    if form == "brackets":
        read = written(tmp_path, ",".join(map("{} [{}]".format, names, UNITS)) + f"\n{row}")
    elif form == "row":
        read = written(tmp_path, f"{','.join(names)}\n{','.join(UNITS)}\n{row}")
    else:
        options = {"path": "sources", "serialize_meta": True} if form == "c.h5" else {}
        table.QTable(values, names=names).write(tmp_path / form, **options)
        read = read_catalogue(tmp_path / form)
    assert list(vars(read.sources[0]).values())[1:] == numbers(plain) and read.notes == []


def test_what_is_not_read_gets_a_note(tmp_path):
    assert "has a header but no rows" in written(tmp_path, HEADER).notes[0]
    wider = TEXT.replace("Name", "SNR,Name").replace("Å", "9,Å")
    assert "not used: SNR" in written(tmp_path, wider).notes[0]
    assert "mentions Gpc" in written(tmp_path, "# distances in Gpc\n" + TEXT).notes[0]


def test_a_name_may_begin_with_a_hash_and_a_row_that_is_a_comment_is_noted(tmp_path):
    row = TEXT.split()[1]
    read = written(tmp_path, f"{TEXT}{row.replace('Å', '#2')}\n# {row}\n# the end\n")
    assert [source.name for source in read.sources] == ["Å", "#2"]
    assert "line 4 are taken for comments" in read.notes[0] and len(read.notes) == 1
    numbered = written(tmp_path, f"{TEXT.replace('Å', '1')}{row.replace('Å', '#2')}\n")
    assert len(numbered.sources) == 1 and "line 3" in numbered.notes[0]


def test_a_catalogue_can_set_its_reference_time(tmp_path):
    def at(time, start):
        text = TEXT.replace("Name", "t_ref [d],Name").replace("Å", f"{time},Å")
        return written(tmp_path, text, start, -1e9)

    (plain,) = written(tmp_path, TEXT).sources
    assert at(100, 8.64e6) == ([plain], [])
    (later,), notes = at(0, 8.64e6)
    assert later.f_in == pytest.approx(plain.binary.frequency(8.64e6)) and "evolved" in notes[0]
    assert later.binary.frequency(1e7) == pytest.approx(plain.binary.frequency(1.864e7))
    assert at(200, 8.64e6).sources[0].f_in < plain.f_in
    assert "leave the band" in at(-1e5, 0).notes[-1]
    ours = written(tmp_path, TEXT.replace("InitialFrequency", "f_in"), 8.64e6, 0)
    assert ours.sources == [plain]


def test_radlers_groups_are_rows(tmp_path):
    names, cells = (line.split(",")[1:] for line in TEXT.split())
    row = dict(zip(names, map(float, cells), strict=True))
    path = write_h5(
        tmp_path / "r.h5",
        {f"H5LISA/GWSources/SOBBH-{i}/{k}": v + i / 1e3 for k, v in row.items() for i in (0, 1)},
    )
    assert [source.f_in for source in read_catalogue(path).sources] == [0.0125, 0.0125 + 1e-3]


@given(st.floats(-1e12, 1e12), st.sampled_from(["r", "e", "E", ",.4f", ".5f"]), st.booleans())
def test_numbers_are_read_as_written(value, form, is_german):
    text = repr(value) if form == "r" else format(value, form)
    cell = text.translate(str.maketrans(",.", ".,")) if is_german else text
    marks = {",": not is_german, ".": is_german}
    assert parse_number(cell, marks) == (float(text.replace(",", "")), "")


def test_masks_with_times_of_their_own(tmp_path):
    path = write_h5(tmp_path / "m.h5", {"gap_mask": [1, 1, np.nan, 0.5, 1, 0]})
    with pytest.raises(DataError, match="6 samples where the data have 10"):
        read_gaps(path, Grid(0, 5, 10))
    with h5py.File(path, "a") as file:
        file.attrs["sim_time_info -- [t0, t_end, dt]"] = [100, 112, 2]
    gaps = read_gaps(path, Grid(0, 5, 10))[0]
    np.testing.assert_allclose(gaps, [[104, 108], [110, 112]], atol=0.03)


@pytest.mark.parametrize(
    "text",
    [
        "start,end\n10.5,30\n",
        "Gaps\nStart (s);Duration (s)\n10,5;19,5",
        "start_min stop [ms]\n0.175 30000",
        'why,start,end\n"a\nb",10.5,0.5 min',
    ],
)
def test_gap_lists(text, tmp_path):
    (tmp_path / "g.csv").write_text(text)
    np.testing.assert_allclose(read_gaps(tmp_path / "g.csv", Grid(0, 5, 10))[0], [[10.5, 30]])


@pytest.mark.parametrize(
    "text",
    ["start,end\n30,10\n", "start (kg),end (kg)\n1,2\n", "1,2\n", "start,end\n#DIV/0!,2\n"],
)
def test_an_unclear_gap_list_is_refused(text, tmp_path):
    (tmp_path / "g.csv").write_text(text)
    with pytest.raises(DataError, match=r"gaps\.file"):
        read_gaps(tmp_path / "g.csv", Grid(0, 5, 10))


def test_the_built_in_catalogue_is_the_papers(shared):
    published = read_catalogue(shared / "yorsh" / "catalog_full.csv").sources
    for own, theirs in zip(yorsh_catalogue(), published, strict=True):
        assert list(vars(own).values())[1:] == pytest.approx(list(vars(theirs).values())[1:])
