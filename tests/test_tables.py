import numpy as np
import pytest

from raysearch.common import DataError
from raysearch.formats.catalogue import read_catalogue, yorsh_catalogue
from raysearch.simulation.gaps import read_gap_list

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
    "title and blanks": ("My sources, by mass\n\n" + TEXT.replace("\n", "\n,,,\n\n")).encode(),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_catalogues_as_people_save_them(form, tmp_path):
    (tmp_path / "c.csv").write_bytes(SAVED_AS[form])
    (source,) = read_catalogue(tmp_path / "c.csv")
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
        (TEXT.encode("cp1252"), "save it as UTF-8"),
        ((TEXT + "Total" + ",1" * 8).encode(), "is a total"),
        (b"", "no header"),
    ],
)
def test_an_unclear_catalogue_is_refused(content, message, tmp_path):
    (tmp_path / "c.csv").write_bytes(content)
    with pytest.raises(DataError, match=rf"data\.catalogue: .*c\.csv.*{message}"):
        read_catalogue(tmp_path / "c.csv")


@pytest.mark.parametrize(
    "text", ["start,end\n10.5,30\n", "Gaps\nStart (s);Duration (s)\n10,5;19,5"]
)
def test_gap_lists(text, tmp_path):
    (tmp_path / "g.csv").write_text(text)
    np.testing.assert_array_equal(read_gap_list(tmp_path / "g.csv"), [[10.5, 30]])


@pytest.mark.parametrize(
    "text",
    ["start,end\n30,10\n", "start (days),end (days)\n1,2\n", "1,2\n", "start,end\n#DIV/0!,2\n"],
)
def test_an_unclear_gap_list_is_refused(text, tmp_path):
    (tmp_path / "g.csv").write_text(text)
    with pytest.raises(DataError, match=r"gaps\.file"):
        read_gap_list(tmp_path / "g.csv")


def test_the_built_in_catalogue_is_the_papers(shared):
    published = read_catalogue(shared / "yorsh" / "catalog_full.csv")
    for own, theirs in zip(yorsh_catalogue(), published, strict=True):
        assert list(vars(own).values())[1:] == pytest.approx(list(vars(theirs).values())[1:])
