import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import lfi
from lfi.simulators.printed import read_printed

TRUTH = {"rate": 0.4, "capacity": 500}
ARGUMENTS = ["{rate}", "{capacity}", "{steps}", "{seed}"]
# The layout that NetLogo's manual gives for --table.
HEADER = """"BehaviorSpace results (NetLogo 6.4.0)","Table version 2.0"
"models/Flock.nlogo"
"fit"
"12/21/2026 09:00:00:000 +0000"
"min-pxcor","max-pxcor","min-pycor","max-pycor"
"-16","16","-16","16"
"[run number]","rate","[step]","count sheep","[xcor] of dogs","full?","mood"
"""


@pytest.fixture(scope="module")
def growth(tmp_path_factory):
    if not shutil.which("cc"):
        pytest.skip("there is no C compiler")
    program = tmp_path_factory.mktemp("my programs") / "growth"
    subprocess.run(["cc", "-o", program, Path(__file__).with_name("growth.c")], check=True)

    def make(*more):
        data = lfi.command_simulator([program, *ARGUMENTS])(TRUTH, 1, 25)
        simulate = lfi.command_simulator([program, *ARGUMENTS, *more])
        return lfi.Problem(
            simulate, {"rate": lfi.Real(0.1, 1), "capacity": lfi.Real(50, 900)}, data
        )

    return make


def python(code, *arguments, **options):
    code = f"import sys, json, os\n{code}"
    return lfi.command_simulator([sys.executable, "-Sc", code, *arguments], **options)


@pytest.mark.skipif("os.name == 'nt'", reason="it needs POSIX")
def test_a_c_program_that_fails_in_every_way_is_calibrated(growth, tmp_path, gone):
    result = lfi.calibrate(growth(tmp_path).replace(loss="mape"), budget=80, workers=2, timeout=1)
    assert result.best == pytest.approx(TRUTH, rel=0.03)
    fates = result.history["seed"] % 20
    assert (result.history["error"].notna() == (fates < 4)).all()
    first = [result.run(fates.eq(fate).idxmax()) for fate in range(4)]
    assert first[0].error.endswith("growth exited with code 3: out of cheese")
    assert "step 1\nout of cheese" in first[0].traceback
    assert "'size' is nan" in first[1].error and "SIGSEGV" in first[2].error
    assert first[3].error.startswith("timeout") and "waiting for ever" in first[3].traceback
    assert len(os.listdir(tmp_path)) == 2 * (fates == 3).sum()
    gone(os.listdir(tmp_path))


@pytest.mark.skipif("os.name == 'nt'", reason="it needs POSIX")
def test_killing_the_calibration_leaves_no_program_and_no_folder(tmp_path, gone):
    script = """if True:
        import sys, lfi
        hang = "import os, sys, time; open(sys.argv[1] + str(os.getpid()), 'w'); time.sleep(600)"
        simulate = lfi.command_simulator([sys.executable, "-c", hang, "{folder}/pid ", "{a}"])
        lfi.calibrate(lfi.Problem(simulate, {"a": lfi.Real(0, 1)}, {"y": 1}))
    """
    (scratch := tmp_path / "scratch").mkdir()
    environment = os.environ | {"TMPDIR": str(scratch)}
    with subprocess.Popen([sys.executable, "-c", script], cwd=tmp_path, env=environment) as process:
        while not (started := list(tmp_path.glob("pid *"))) and process.poll() is None:
            time.sleep(0.02)
        assert os.listdir(scratch)
        process.send_signal(signal.SIGKILL)
    gone(path.name.split()[1] for path in started)
    deadline = time.monotonic() + 30
    while os.listdir(scratch):
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_a_json_file_goes_in_and_one_comes_out_of_a_folder_of_its_own(tmp_path):
    code = """given = json.load(open(sys.argv[1]))
found = dict(given["params"], seed=given["seed"], files=len(os.listdir()))
found["size"] = len(open(sys.argv[2]).readlines())
json.dump(found, open(sys.argv[3], "w"))
open("litter", "w")"""
    simulate = python(code, "{params}", "{agents}", "{output}", fixed={"n": 7})
    parameters = {"path": lfi.Real(0, 1, varies="time"), "grid": lfi.Integer(0, 4, shape=(2, 2))}
    problem = lfi.Problem(simulate, parameters, {"path": [1, 2]}, agents=[[1], [2], [3]])
    for seed in (4, 5):
        outputs = problem.run({"path": [0.1, 1 / 3], "grid": [[1, 2], [3, 4]]}, seed)
        assert {name: values.tolist() for name, values in outputs.items()} == {
            "path": [0.1, 1 / 3],
            "grid": [[1, 2], [3, 4]],
            "n": 7,
            "seed": seed,
            "files": 2,
            "size": 4,
        }


def test_values_stay_text_and_files_are_found(tmp_path):
    nasty = "a b; touch x $(touch x) `touch x` {seed} <&\"'>"
    (tmp_path / "in.xml").write_text("<a v='{text}'>{{text}} { }</a>")
    (tmp_path / "map.txt").write_text("5")
    (tmp_path / "echo.py").write_text(
        "import json, sys, xml.etree.ElementTree as xml\n"
        "a = xml.parse('in.xml').getroot()\n"
        "seen = [sys.argv[1:], a.get('v'), a.text, open('map.txt').read()]\n"
        f"json.dump(seen, open({str(tmp_path / 'seen')!r}, 'w'))\n"
        "open('out.csv', 'w').write('y\\n1\\n')"
    )
    options = {
        "templates": "in.xml",
        "inputs": ["map.txt"],
        "output": "out.csv",
        "folder": tmp_path,
    }
    simulate = lfi.command_simulator([sys.executable, "echo.py", "{text}", "--v={v}"], **options)
    assert simulate({"text": nasty, "v": np.array([0.5, 2])}, 0)["y"] == 1
    seen = json.loads((tmp_path / "seen").read_text())
    assert seen == [[nasty, "--v=0.5,2.0"], nasty, "{text} { }", "5"]


@pytest.mark.parametrize(
    "text",
    [
        "y,name\n1.234,a\n-nan,b\n3e2,c\n",
        "starting up\n\nstep;y\n0;1,234\n1;NA\n2;300\nAll done in 2 s\n",
        "rate,0.4\nModel, v2\nstep,y\n0,1.234\nhalf way, nearly\n1,oops\n2,300\n",
        '"","y"\n"1",1.234\n"2",NA\n"3",300\n',
        "# step y\n0 1.234\n1 nan\n2 300\n",
        "y\n1.234\nnan\n300\ndone\n",
        "step   y\n0  1.234\n1  nan\n2  300\n",
        '{"y": [1.234, null, 300], "name": "a"}',
        'loading\n{\n "y": [1.234, NaN, 300]\n}\nbye\n',
        '[{"y": 1.234}, {"y": null}, {"y": 300}]',
        '{"y": 1.234}\n{"y": null}\n{"y": 300}\n',
    ],
)
def test_what_programs_print(text):
    outputs = read_printed(text.encode(), Path("stdout")).outputs
    np.testing.assert_array_equal(outputs["y"], [1.234, np.nan, 300])
    assert "name" not in outputs


def netlogo(rows, **options):
    table = HEADER + "".join(
        f'"{r}","0.5","{t}","{n}","[1 -2.5]","false","calm"\n' for r, t, n in rows
    )
    return python(f"print({table!r})", "{rate}", **options)


def test_a_behaviorspace_table_is_sorted_lined_up_and_carried_on(tmp_path):
    simulate = netlogo([(1, 0, 10), (1, 2, 30), (1, 1, 20)], after_stop={"full?": 1})
    data = {"tick": [1, 2, 3], "count sheep": [20, 30, 30]}
    outputs = lfi.Problem(simulate, {"rate": lfi.Real(0, 1)}, data).run()
    assert {name: values.tolist() for name, values in outputs.items()} == {
        "count sheep": [20, 30, 30],
        "[xcor] of dogs": [[1, -2.5]] * 3,
        "full?": [0, 0, 1],
    }
    final = lfi.Problem(simulate, {"rate": lfi.Real(0, 1)}, {"count sheep": 30})
    assert lfi.score(final, runs=1, isolate=False) == 0
    assert netlogo([(1, 50, 7)])({"rate": 1}, 0, 9)["count sheep"].tolist() == [7]
    (tmp_path / "a.csv").write_text(HEADER + '"1","0.5","0","10","3","4","5"\n')
    assert list(lfi.read_table(tmp_path / "a.csv"))[:2] == ["[step]", "count sheep"]


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: lfi.command_simulator("./model --fast"), "no shell"),
        (lambda: lfi.command_simulator(["no-such-model"]), "no program 'no-such-model'"),
        (lambda: lfi.command_simulator([__file__]), "Make it executable"),
        (lambda: python("", "{rat}"), "Did you mean 'rate'"),
        (lambda: python("", "{seed}"), "'rate' never reaches"),
        (lambda: python("", "{rate}", "{agents}"), "agents="),
        (lambda: python("", output="../x.csv"), "own folder"),
        (lambda: python("", inputs=["no-such-map"]), "does not exist"),
        (lambda: python("", fixed={"seed": 1}), "two meanings"),
        (lambda: python("", output="x.csv"), "did not write x.csv"),
        (lambda: python("sys.exit('BadError: x\\n\\tat y\\nhalted')"), "code 1: BadError: x\n"),
        (lambda: python("print('hello')"), "gave no table"),
        (lambda: netlogo([(1, 0, 1), (2, 0, 1)]), "holds 2 runs"),
    ],
)
def test_mistakes_are_named(make, words):
    with pytest.raises(lfi.LfiError, match=words):
        lfi.Problem(make(), {"rate": lfi.Real(0, 1)}, {"y": 1}).run()


def test_a_store_notices_an_edited_program(tmp_path):
    def fit(factor, budget):
        (tmp_path / "m.py").write_text(
            f"import sys; print('y'); print({factor} * float(sys.argv[1]))"
        )
        simulate = lfi.command_simulator([sys.executable, "-S", "m.py", "{a}"], folder=tmp_path)
        problem = lfi.Problem(simulate, {"a": lfi.Real(1, 2)}, {"y": 1})
        return lfi.calibrate(problem, "random", budget, store=tmp_path / "a.lfi", isolate=False)

    assert (fit(1, 5).runs, fit(1, 9).runs) == (5, 9)
    with pytest.raises(lfi.StoreError, match="simulator has changed"):
        fit(2, 14)


def test_netlogos_ticks_are_steps_of_a_clock():
    simulate = netlogo([(1, 0, 10), (1, 2, 30), (1, 4, 50)])
    data = {"date": ["2020-02-03", "2020-02-07"], "count sheep": [30, 50]}
    problem = lfi.Problem(
        simulate, {"rate": lfi.Real(0, 1)}, data, clock=lfi.Clock("2020-02-01", "1 day")
    )
    assert lfi.score(problem, runs=1, isolate=False) == 0
