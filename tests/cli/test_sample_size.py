import json
import math

import fastpihm as fp
from fastpihm.cli import main

QUICK = "sample-size --mu 10 --k 1 --method likelihood-known --replicates 100 --seed 1 --jobs 1"


def test_the_command_prints_what_the_function_finds(capsys):
    curve = fp.Logistic.from_ld50(20, 3)
    size = fp.sample_size(
        mu=10, k=1, survival=curve, power=0.9, method="likelihood-known", replicates=100, seed=1
    )
    words = f"{QUICK} --ld50 20 --b 3 --power 0.9".split()
    assert main(words) == 0
    printed = capsys.readouterr().out
    assert f"Collect {math.ceil(size.survivors)} surviving hosts." in printed
    assert "a significant p-value" in printed
    assert main([*words, "--json"]) == 0
    document = json.loads(capsys.readouterr().out)
    assert (document["n_pre"], document["power_se"]) == (size.n_pre, size.power_se)


def test_a_power_out_of_reach_is_an_answer(capsys):
    assert main(f"{QUICK} --shape linear --ld50 500 --limit 30".split()) == 0
    assert capsys.readouterr().out.startswith("No size up to n_pre = 30")


def test_half_a_curve_is_refused(capsys):
    assert main(f"{QUICK} --ld50 20".split()) == 2
    assert "takes a and b, or b and ld50" in capsys.readouterr().err


def test_a_pilot_is_fitted_or_refused(capsys):
    words = ["sample-size", "--method", "verdict", "--replicates", "2", "--limit", "3", "--pilot"]
    assert main([*words, "crofton_1"]) == 0
    printed = capsys.readouterr()
    assert "for    the verdict `mortality`" in printed.out
    assert "the pilot's estimates" in printed.err
    assert main([*words, "crofton_3"]) == 2
    assert "does not bound" in capsys.readouterr().err
