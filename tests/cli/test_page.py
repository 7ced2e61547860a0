"""The HTML report in a real browser, the pictures, and the help."""

import json
import re
import shutil
import subprocess
from html import unescape
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread
from scipy import sparse
from scipy.spatial.distance import cdist

from rwcluster._report.drawing import fitted as pictures
from rwcluster._report.drawing.colours import colour_of

from ..helpers import assert_close, blobs

X, LABEL = blobs(90)
NAME = "<script>document.title='ran'</script> $x^$"
CELL = "<img src=x onerror=\"document.title='ran'\">"
FRAME = pd.DataFrame(
    {
        NAME: X[:, 0],
        "income": X[:, 1] * 1000,
        "note": CELL,
        "kind": np.array([CELL, "b", "c"])[LABEL],
    }
)


def chromium(*arguments):
    if not (
        program := next(
            filter(shutil.which, ["chromium", "chromium-browser", "google-chrome"]), None
        )
    ):
        pytest.skip("Chromium is not installed")
    options = "--headless --no-sandbox --disable-gpu --disable-background-networking".split()
    line = [program, *options, f"--user-data-dir={Path('profile').resolve()}", *arguments]
    return subprocess.run(line, capture_output=True, text=True, timeout=120, check=True).stdout


def test_the_page_in_a_browser(cli):
    FRAME.to_csv("a<b>.csv", index=False)
    assert cli("fit a<b>.csv --scale --categories kind --report run.HTML").code == 0
    Path("alone").mkdir()
    address = Path("run.HTML").rename("alone/run.html").resolve().as_uri()
    page = chromium("--dump-dom", address)
    assert "<title>3 clusters in a&lt;b&gt;.csv</title>" in page
    assert "<script" not in page
    assert re.findall(r'(?:src|href)="(.{15})', page) == ["data:image/png;"] * 2
    cells = set(map(unescape, re.findall(r"<td[^>]*>([^<]*)</td>", page)))
    assert {NAME, CELL, "zscore", "min_cluster_size"} <= cells
    assert len(re.findall(r"Cluster \d: 30 rows \(33%\), support", page)) == 3
    assert re.search(r"From coarse to fine, the data has 2, 3\b", page)
    chromium("--screenshot=shot.png", "--window-size=1250,900", address)
    pixels = (imread("shot.png")[:560, :, :3] * 255).round()
    for half in (pixels[:, :625], pixels[:, 625:]):  # the scatter, and the hierarchy
        for cluster in range(3):
            colour = list(bytes.fromhex(colour_of(cluster)[1:]))
            assert (np.abs(half - colour).max(axis=2) < 12).sum() > 20


@pytest.mark.parametrize(
    ("line", "pictures"),
    [
        ("sparse.npz", 2),
        ("distances.npy --metric precomputed", 2),
        ("wide.npy --noise", 2),
        ("in.csv --merge none --truth kind", 1),
        ("in.csv in2.csv --missing nearest -k 1", 2),
        ("in.csv --columns kind --categories kind", 2),
        ("one.csv", 1),
    ],
)
def test_every_kind_of_fit_has_a_page(cli, line, pictures):
    sparse.save_npz("sparse.npz", sparse.csr_array(X))
    np.save("distances.npy", cdist(X, X))
    np.save("wide.npy", blobs(90, 40)[0])
    FRAME.to_csv("in.csv", index=False)
    FRAME[:1].to_csv("one.csv", index=False)
    FRAME.assign(income=FRAME["income"].where(FRAME.index > 5)).to_csv("in2.csv", index=False)
    done = cli(f"fit {line} --report run.html")
    page = Path("run.html").read_text()
    assert page.count("<img") == pictures
    assert page.count("<section>") == max(done.labels) + 1


def test_typical_rows_are_the_inputs(cli):
    gappy = FRAME.assign(income=FRAME["income"].where(FRAME.index > 20), note=np.arange(1, 91))
    gappy[["note", NAME, "income"]].to_csv("in.csv", index=False)
    labels = cli("fit in.csv --scale --ignore note --missing drop --report run.html").labels
    for cluster, section in enumerate(Path("run.html").read_text().split("<section>")[1:]):
        rows = re.findall(
            r"<tr><td[^>]*>(\d+)</td><td[^>]*>(\d+)</td>", section.split("</details>")[0]
        )
        assert [(row == note, labels[int(row) - 1]) for row, note in rows] == [(True, cluster)] * 5


def test_other_suffixes_stay_json(cli):
    FRAME.to_csv("in.csv", index=False)
    assert cli("fit in.csv --scale --report run.txt").code == 0
    assert json.loads(Path("run.txt").read_text())["cluster_sizes"] == [30, 30, 30]


def test_pictures_are_in_the_tables_units(cli, monkeypatch):
    drawn = []
    monkeypatch.setattr(
        pictures, "as_bytes", lambda figure, *_: drawn.append(figure.axes[0]) or b""
    )
    pd.DataFrame({"lon": X[:, 0] + 100, "lat": X[:, 1], "up": X[:, 0]}).to_csv(
        "in.csv", index=False
    )
    for options in ("--ignore up --scale", "--ignore up --metric haversine"):
        assert cli(f"fit in.csv {options} --plot a.png --plot trails=b.png").code == 0
        assert_close(np.asarray(drawn[-2].collections[0].get_offsets()), X + np.array([100, 0]))
        assert [ax.get_xlabel()[:3] for ax in drawn[-2:]] == ["lon"] * 2
        assert 90 < drawn[-1].dataLim.xmin < drawn[-1].dataLim.xmax < 125
    assert cli("fit in.csv --scale --plot a.png").code == 0
    assert "of the scaled columns" in drawn[-1].get_xlabel()
    assert cli("fit in.csv --ignore up --scale --metric cosine --plot a.png").code == 0
    scaled = (X - X.mean(axis=0)) / X.std(axis=0)
    on_circle = scaled / np.linalg.norm(scaled, axis=1, keepdims=True)
    assert_close(np.asarray(drawn[-1].collections[0].get_offsets()), on_circle, 1e-6)
    assert drawn[-1].get_xlabel().startswith("lon, scaled")


def test_the_count_against_b_follows_the_weights(cli, monkeypatch):
    drawn = []
    monkeypatch.setattr(pictures, "as_bytes", lambda figure, *_: drawn.append(figure) or b"")
    points, label = blobs()
    pd.DataFrame(points).add_prefix("x").assign(w=1 * (label > 0)).to_csv("in.csv", index=False)
    assert cli("fit in.csv --sample-weight w --plot b=b.png").code == 0
    assert set(drawn[0].axes[0].lines[0].get_ydata()) == {2}


def test_what_cannot_be_drawn_is_refused_before_the_fit(cli):
    sparse.save_npz("sparse.npz", sparse.csr_array(X))
    np.save("full.npy", distances := cdist(X, X))
    np.save("part.npy", np.where(distances > 9, np.inf, distances))
    for line in (
        "sparse.npz --plot trails=a.png",
        "full.npy --metric precomputed --plot trails=a.png",
    ):
        assert cli(f"fit {line}").fails_with("needs coordinates")
    for line in "full.npy --metric precomputed", "part.npy --metric precomputed", "sparse.npz":
        assert cli(f"fit {line} --plot a.png").code == 0
    assert cli("fit full.npy --plot k=3.png").fails_with("--plot clusters=k=3.png")
    assert cli("fit full.npy --plot clusters=k=3.png").code == 0
    assert Path("k=3.png").exists()


@pytest.mark.parametrize("command", ["fit", "sweep"])
def test_the_help_starts_with_everyday_options_and_ends_with_the_papers(cli, command):
    text = cli(f"{command} --help").out
    places = [
        text.index(words)
        for words in ("Everyday", "--scale [", "--delimiter", "as in the paper (", "--theta")
    ]
    assert places == sorted(places)
    assert "Eq." not in text
