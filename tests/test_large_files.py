"""A trade file that workers read and keep."""

import pandas as pd
import pytest

import ratesfw as rf
from ratesfw.desk import large_book
from ratesfw.files.book import products
from tests.support import EXAMPLE

distributed = pytest.importorskip("distributed")
MOVES = {"up": {"parallel": 25}, "vols": {"SOFR caps": 3}, "one": {"SOFR ois 5Y": -4}}


@pytest.fixture(scope="module")
def cluster():
    settings = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with (
        distributed.LocalCluster(n_workers=2, **settings) as own,
        distributed.Client(own, set_as_default=False) as client,
    ):
        yield own, client


@pytest.fixture
def path(tmp_path, monkeypatch):
    """Three slices, of which only the last shows that days come before months."""
    monkeypatch.setattr(large_book, "TRADES_TO_A_SLICE", 30)
    monkeypatch.setitem(products.PRODUCTS, "gift", lambda row: rf.ZeroCouponBond(row.date("end"), notional=7.0))
    rows = [f"c{n},cap,0{1 + n % 9}/03/2026,{2 + n % 3}Y,1e6,buy,4%,,{'AB'[n % 2]},desk {n % 3}" for n in range(70)]
    rows += ["cms,cms_cap,17/03/2026,2Y,1e6,buy,4%,5Y,,", "mine,gift,,17/03/2027,,,,,A,"]
    header = "id,product,start,end,notional,direction,strike,swap_tenor,book,tag_desk"
    (tmp_path / "book.csv").write_text("\n".join([header, *rows]))
    return tmp_path / "book.csv"


def assert_close(found, expected):
    pd.testing.assert_frame_equal(
        pd.DataFrame(found), pd.DataFrame(expected), rtol=0, atol=1e-4, check_index_type=False
    )


def test_results_are_those_of_this_process_and_follow_the_market(cluster, path, marked):
    with rf.LargeBook(path, marked, cluster[1]) as book:
        whole = rf.read_trades(path, marked).portfolio()
        path.unlink()  # the workers have kept the trades
        marked.quotes["SOFR ois 3Y"].setValue(0.036)
        assert (len(book), book.tag_names) == (72, ["book", "tag_desk"])
        assert_close(book.npvs(), whole.npvs())
        assert book.npvs(by=[]).to_dict() == pytest.approx({"total": whole.NPV()})
        some = {name: marked.quotes[name] for name in ("SOFR future SR3Z26", "SOFR ois 3Y")}
        assert_close(book.quote_risk(list(some), by="book"), whole.summed(whole.quote_risk(some), "book"))
        steps, both, profits = [], ["book", "tag_desk"], rf.run_scenarios(whole, marked, MOVES)
        assert_close(book.scenarios(MOVES, both, progress=steps.append), whole.summed(profits, both))
        assert sum(steps) == len(MOVES)
        with pytest.raises(rf.InputError, match="no tag 'boook'; did you mean 'book'"):
            book.npvs(by="boook")
        with pytest.raises(rf.InputError, match="no quote 'SOFR ois 99Y'"):
            book.quote_risk(["SOFR ois 99Y"])
    with pytest.raises(rf.InputError, match="closed"):
        book.npvs()


def test_bad_rows_are_found_across_slices(cluster, path, marked):
    path.write_text(path.read_text() + "\nc0,cap,,2Y,1e6,buy,4%,,,\nlong,cap,17/03/2026,90Y,1e6,buy,4%,,,")
    with pytest.raises(rf.FileError, match="row 74, column id: the id 'c0' is also that of row 2"):
        rf.LargeBook(path, marked, cluster[1])
    with rf.LargeBook(path, marked, cluster[1], skip_bad=True) as book:
        assert [problem.row for problem in book.problems] == [74, 75]
        assert len(book) == 71 and "c0" not in book.npvs()
    with pytest.raises(rf.FileError, match="cannot be read"):
        rf.LargeBook(path.with_name("absent.csv"), marked, cluster[1])


@pytest.mark.slow
def test_a_lost_workers_slices_are_read_again_unless_the_file_has_changed(cluster, path):
    own, client = cluster

    def lose_the_workers():
        client.restart_workers(list(client.nthreads()))
        client.wait_for_workers(len(own.workers))

    with rf.Market.from_file(EXAMPLE / "market.toml") as market, rf.LargeBook(path, market, client) as book:
        before = book.npvs()
        lose_the_workers()
        assert_close(book.npvs(), before)
        path.write_text(path.read_text().replace("4%", "5%"))
        lose_the_workers()
        with pytest.raises(rf.FileError, match="it has changed"):
            book.npvs()
