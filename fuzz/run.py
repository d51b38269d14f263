"""Coverage-guided fuzzing of the project's own parsers: nothing but InputError may escape.

    pip install atheris
    python fuzz/run.py TARGET FOLDER [libFuzzer's options, such as -max_total_time=600]

FOLDER keeps the corpus, and an input for each place that fails, which is also printed after
the word ESCAPED. Make each of those a test.
"""

import io
import sys
import tempfile
import traceback
import warnings
from pathlib import Path

import atheris
import numpy as np

with atheris.instrument_imports(include=["fastrecon"], exclude=["fastrecon.kernels"]):
    from fastrecon.errors import InputError
    from fastrecon.io.networks import read_multiplex
    from fastrecon.io.series import read_series
    from fastrecon.io.series.events import read_events


def npy(array):
    file = io.BytesIO()
    np.save(file, array)
    return file.getvalue()


GRAPHML = b"""<?xml version="1.0" encoding="UTF-8"?><!DOCTYPE graphml SYSTEM "graphml.dtd">
<graphml xmlns:y="y"><key id="k" for="edge" attr.name="layer"><default>a</default></key>
<key id="w" for="edge" attr.name="weight"/><key id="n" for="node" attr.name="label"/>
<key id="g" for="graph" attr.name="layers"/><graph edgedefault="undirected" id="G">
<data key="g">a "b c"</data><node id="n0"><data key="n">Ann</data></node>
<node id="n1"><data key="y"><y:NodeLabel>Bo</y:NodeLabel></data><graph edgedefault="directed">
<node id="n1::n0"/><edge source="n0" target="n1::n0" label="b"/></graph></node>
<edge source="n0" target="n1" directed="true"><data key="k">b</data><data key="w">0.5</data></edge>
</graph></graphml>"""
STATES = np.array([[0, 1, 1], [1, 0, 1], [1, 1, 0], [0, 0, 1]])
TABLE_READERS = {
    ".csv": read_series,
    ".tsv": lambda path: read_series(path, node_by_time=True),
    ".txt": lambda path: read_series(path, above="median"),
    ".log": read_events,
    ".dat": lambda path: read_series(path, counts=True, cumulative=True, blank=0, missing=["X"]),
    ".lst": lambda path: read_events(path, recurring=True),
    ".out": lambda path: read_events(path, columns={"end": "end"}),
}

# target: (reader, seeds by extension). An input's first byte chooses its extension.
TARGETS = {
    "links": (
        read_multiplex,
        {
            ".csv": [
                b'Ties\nlayer,source,target,weight,type\na,1,2,0.5,Directed\nb,2,"3",0,\nb,4,,,\n',
                b",A,B,C\nA,0,1,0\nB,1,0,1\nC,0,1,0\n",
                b"0 1 0\n1 0 1\n0 1 0\n",
                b'"ego";"alter";"tie"\n"1";"a";NA;1\n"2";"a";"b";0\n"3";"b";"c";1\n',
                b"node1,layer1,node2,layer2\na,x,b,x\na,x,a,y\n",
                b"# note\n0 1 {'weight': 2, 'layer': 'a'}\n1 2 {}\n",
                b"ann,bo\n#flu,#cold\n#cold,ann\n",
            ],
            ".edges": [b"# note\n1 1 2 1\n2 2 3 0.5\n", b"1 1 2 1 1\n2 2 3 2 1\n", b"1 2 1\n"],
            ".mpx": [
                b"#TYPE\nmultiplex\n#LAYERS\na,DIRECTED\n#ACTORS\nx\n#VERTICES\nx,a\n#EDGES\nx,y,a\n"
            ],
        },
    ),
    "exchange": (
        read_multiplex,
        {
            ".gml": [b'graph [ node [ id 1 label "a" ] node [ id 2 ] edge [ source 1 target 2 ] ]'],
            ".gexf": [
                b'<gexf><graph><nodes><node id="a"/><node id="b" label="c"/></nodes><edges>'
                b'<edge source="a" target="b" type="directed" weight="1"/></edges></graph></gexf>'
            ],
            ".net": [
                b'*Vertices 2\n1 "a"\n*Arcs :1 "x"\n1 2 1\n*Edgeslist\n2 1\n*Matrix\n0 1\n0 0\n'
            ],
            ".mtx": [
                b"%%MatrixMarket matrix coordinate real symmetric\n3 3 2\n2 1 1.5\n3 1 1\n",
                b"%%MatrixMarket matrix array integer general\n2 2\n0\n1\n0\n0\n",
            ],
        },
    ),
    "graphml": (read_multiplex, {".graphml": [GRAPHML]}),
    "npy": (
        read_series,
        {
            ".npy": [
                *(npy(STATES.astype(kind)) for kind in ("?", ">i2", "f4", "U1", "S2", "m8[s]")),
                *(npy(STATES.astype(kind)) for kind in ("c8", "V8", "M8[D]", "f2", "g", "u8")),
                npy(np.asfortranarray(STATES)),
                npy(np.array([["time", "a", "b"], ["1", "AI", "US"], ["2", "AS", "AI"]])),
                npy(np.ones(3, [("time", "M8[D]"), ("node", "S2"), ("state", "f4")])),
                npy(np.ones(3, [("run", "f8"), ("a", "i1", (2,)), ("b", [("c", "U1")])])),
                npy(
                    np.array([(0, 1, "S"), (1, 0, "I")], [("time", "i1"), ("a", "?"), ("b", "U1")])
                ),
            ]
        },
    ),
    "series": (
        lambda path: TABLE_READERS[path.suffix](path),
        {
            ".csv": [
                b"Title\ntime,a,b,c\n1,0,1,0\n2,1,NA,0\n3,0,1,1\n",
                b"time;node;state\n2024-01-01;a;AI\n2024-01-01;b;US\n2024-01-02;a;AS\n",
                b"id,wave,date,aware,infected,x\na,1,1/2/24,1,0,0\na,2,13/2/24,1,1,1\nb,1,2/2/24,0,0,1\n",
                b"run,date,time,a\nx,2024-01-01,9:00,S\nx,2024-01-01,10:00,I\nx,2024-01-02,9:00,R\n",
                b'm\n"[run number]","[step]","[sick?] of t 0","[aware?] of t 0"\n1,0,true,true\n',
                b"pid,sex,aware1,inf1,aware2,inf2\na,0,1,0,1,1\nb,1,0,0,1,0\n",
                b"Step,AgentID,State\n0,1,0\n1,1,1\n2,1,2\n",
            ],
            ".tsv": [b"id\tsex\tt1\tt2\na\t0\t1\t0\nb\t1\t0\t1\n", b"V1 V2\na 0 1\nb 1 1\nc 0 0\n"],
            ".txt": [
                b'year,week,a,b\n2020,52,3,"1,200"\n2021,1,0.5,NA\n',
                b"year;month;day;place;cases\n2020;12;31;a;3\n2021;1;1;a;4,5\n2021;1;1;b;0\n",
                b"1 2 3\n0.5 1 2\n3 1e2 4\n",
            ],
            ".log": [
                b"cascade,node,time,seen\nx,a,1,1\nx,b,3,0\ny,b,2,1\n",
                b"time,node,state\n0,1.0,I\n0.51234,2.0,I\n1.25,1.0,R\n",
                b"date,hour,user,topic\n2024-01-01,3,a,x\n2024-02-01,4,b,x\n2024-03-01,0,a,y\n",
                b"t node a b\n9:00 n 1 0\n9:30 n 0 1\n",
                b"0,a\n1,b\n\n7;0,0.5,1,2\n8;1,0,0,3\n",
            ],
            ".dat": [
                b"week,a,ID\n202052,1,\n202053,X,4\n202102,3,2\n",
                b"date,place,age,n\n2020-01-31,a,all,1\n2020-02-29,,all,2\n2020-04-30,a,all,5\n",
                b"part,land,1/30/21,1/31/21,2/1/21\n,a,1,2,3\nx,b,0,0,1\n",
            ],
            ".lst": [
                b"id,onset,place\n1,20200131,a\n2,NA,b\n3,20200229,a\n",
                b"run,node,time\nx,1,0.51234\nx,1,2.5\ny,2,1e3\n",
                b"node,time\na,2021-10-30T00:00+02:00\na,2021-11-01T00:00+01:00\n",
            ],
            ".out": [b"run,node,time,end\nx,a,1,3\nx,a,2,\ny,b,2.5,4\n"],
        },
    ),
}


def main(target, folder, *options):
    read, seeds = TARGETS[target]
    suffixes = list(seeds)
    Path(folder).mkdir(parents=True, exist_ok=True)
    for choice, suffix in enumerate(suffixes):
        for number, seed in enumerate(seeds[suffix]):
            Path(folder, f"seed-{choice}-{number}").write_bytes(bytes([choice]) + seed)
    warnings.simplefilter("ignore")
    scratch = Path(tempfile.mkdtemp(prefix="fuzz-"))
    escaped = set()

    def try_one(data):
        path = scratch / f"input{suffixes[data[0] % len(suffixes) if data else 0]}"
        path.write_bytes(data[1:])
        try:
            read(path)
        except InputError:
            pass
        except Exception as error:  # Go on, so that one fault does not hide the next.
            last = traceback.extract_tb(error.__traceback__)[-1]
            found = Path(folder, f"escaped-{Path(last.filename).stem}-{last.lineno}")
            if found not in escaped:
                escaped.add(found)
                found.write_bytes(data)
                print(f"ESCAPED, see {found}: {traceback.format_exc()}", file=sys.stderr)

    limits = [
        "-timeout=60",
        "-rss_limit_mb=1000",
        "-max_len=2048",
        "-len_control=0",
        f"-artifact_prefix={folder}/",
    ]
    atheris.Setup([sys.argv[0], folder, *limits, *options], try_one)
    atheris.Fuzz()


if __name__ == "__main__":
    main(*sys.argv[1:])
