import pytest

LEVELS = [
    ("cp1252", ["crème", "Müller", "España"]),
    ("cp1252", ["5 µg", "20 °C"]),
    ("cp1252", ["Größe", "Åland", "São João"]),
    ("cp1252", ["côté à côté", "5 €", "£5", "AÇÃO"]),
    ("cp1250", ["Łódź", "Gdańsk", "Białystok"]),
    ("cp1251", ["Москва", "Казань", "контроль"]),
    ("cp1253", ["Αθήνα", "Θεσσαλονίκη", "έλεγχος"]),
    ("cp932", ["東京", "大阪", "コントロール"]),
    ("gbk", ["北京", "上海", "对照组"]),
    ("cp949", ["서울", "부산", "대조군"]),
]


def saved(levels, encoding):
    return "".join(f"{level},1\n" for level in ["g", *levels]).encode(encoding)


@pytest.mark.parametrize(("encoding", "levels"), LEVELS)
def test_a_code_page_is_guessed_aloud(read, encoding, levels):
    with pytest.warns(UserWarning, match="--encoding"):
        assert read(saved(levels, encoding), "g") == {"g": levels}


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_stated_encoding_is_no_guess(read):
    assert read(saved(["Москва"], "cp866"), "g", encoding="cp866") == {"g": ["Москва"]}


@pytest.mark.parametrize(("name", "message"), [("klingon", "such as cp1251"), ("utf8", "not all")])
def test_a_wrong_encoding_is_refused(run, save, name, message):
    assert message in run("g", save(saved(["é"], "cp1252")), "--encoding", name).stderr


def test_a_late_accent_is_seen(read):
    with pytest.warns(UserWarning, match="cp1252"):
        assert read(saved(["plain"] * 20_000 + ["café"], "cp1252"), "g")["g"][-1] == "café"


@pytest.mark.parametrize("start", [b"", b"\xef\xbb\xbf"], ids=["plain", "marked"])
def test_stray_bytes_matter_only_in_a_column_that_is_used(run, save, start):
    path = save(start + "g,x,note\ncafé,1,é\nb,2,".encode() + b"\x8f\nb,\xff3,\n")
    report = run("0 + g", path)
    assert (report.columns, report.n_rows, len(report.warnings)) == (["g[b]", "g[café]"], 3, 1)
    assert "x is not all UTF-8: row 4 has '?3'" in run("x", path).stderr
