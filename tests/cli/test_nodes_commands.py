"""`mlnc node` and `mlnc hub`, as processes in network namespaces of the test's own."""

import json
import shlex
import shutil
import subprocess
import sys

import bad_link
import numpy as np
import pytest
import stand_in
from commands import command
from gnuradio import mlnc
from radios import heard_by, transmission

BENCH = mlnc.Constellation.load("bench-6")
LINK = "--constellation bench-6"
PRELUDE = f"""
set -e
trap 'kill $(jobs -p) 2>/dev/null || true' EXIT
mlnc="{shlex.quote(sys.executable)} -m gnuradio.mlnc.cli"
ip link set lo up
until_said() {{ until grep -qs "$1" "$2"; do sleep 0.05; done; }}
"""
# A second machine, behind a link that is slow to cross and loses packets.
SECOND_HOST = f"""
{shlex.join([sys.executable, bad_link.__file__])} >link.said &
until_said "link is" link.said
grep -q "link is up" link.said || exit 77
unshare -n sleep 100 & far=$!
until [ "$(readlink /proc/$far/ns/net)" != "$(readlink /proc/self/ns/net)" ]; do sleep 0.02; done
there="nsenter -t $far -n"
ip link set far netns $far
ip addr add 10.9.0.1/24 dev near && ip link set near up
$there ip addr add 10.9.0.2/24 dev far && $there ip link set far up
"""


def run_script(text, folder):
    if not shutil.which("ip"):
        pytest.skip("this needs iproute2")
    arguments = [*stand_in.namespace(), "timeout", "100", "bash", "-c", PRELUDE + text]
    result = subprocess.run(arguments, cwd=folder, capture_output=True, text=True, timeout=120)
    if result.returncode == 77:
        pytest.skip("no TUN device can be made here")
    said = result.stderr + "".join(each.read_text() for each in sorted(folder.glob("*.said")))
    assert result.returncode == 0, said
    assert "Traceback" not in said, said
    return said


def recorded(folder, count, snr_db, rate):
    rng = np.random.default_rng(3)
    sent, signal = transmission(rng, BENCH, count, lead=9000)
    for n, part in enumerate(heard_by(rng, signal, [2] * 3, snr_db, [0, 8000, 321], [9, -20, 17])):
        with mlnc.RecordingWriter(folder / f"r{n}.sigmf-meta", 2, sample_rate=rate) as writer:
            writer.write(part)
    return sent


def test_nodes_that_start_before_and_after_the_hub_make_one_array(tmp_path):
    sent = recorded(tmp_path, 100, 15.5, 1e6)
    script = f"""
$mlnc node {LINK} r0 --stats node.json & first=$!
$mlnc node {LINK} r1 --combining auto & second=$!
$mlnc hub {LINK} --nodes 3 --wait 60 --output out 2>hub.said & hub=$!
until_said "Nodes: 2" hub.said
$mlnc node {LINK} r2
wait $first && wait $second && wait $hub
"""
    assert "3, with 6 antennas" in run_script(script, tmp_path)
    assert (tmp_path / "out").read_bytes() == b"".join(sent)
    assert json.loads((tmp_path / "node.json").read_text())["headers_ok"] == 100


def test_over_a_bad_link_with_keys_a_node_dies_and_a_stranger_is_shut_out(tmp_path):
    sent = recorded(tmp_path, 400, 17.5, 1e5)
    script = f"""{SECOND_HOST}
$mlnc hub --make-keys keys && $mlnc hub --make-keys other && cp keys/hub.key other/
$mlnc hub {LINK} --listen 10.9.0.1 --keys keys --nodes 3 --wait 6 --output out \
    --stats stats 2>hub.said & hub=$!
node="$mlnc node {LINK} --hub 10.9.0.1"
$there $node r0 --name stranger --keys other 2>/dev/null &
$node r0 --keys keys &
$there $node r1 --keys keys &
$there $node r2 --keys keys & doomed=$!
until_said "Node r2: [0-9]" hub.said
kill -9 $doomed
wait $hub || [ $? = 1 ]
"""
    said = run_script(script, tmp_path)
    assert ("Node r2 went missing" in said, "lost a packet" in said) == (True, True)
    assert (tmp_path / "out").read_bytes() == b"".join(sent)
    nodes = json.loads((tmp_path / "stats").read_text())["nodes"]
    assert [(each["name"], each["share"] == 1) for each in nodes] == [
        ("r0", True),
        ("r1", True),
        ("r2", False),
    ]


def test_the_blocks_make_an_array_and_a_radios_node_counts_what_no_hub_takes(tmp_path):
    sent = recorded(tmp_path, 100, 15.5, 1e6)
    (tmp_path / "flowgraphs.py").write_text("""
import time, pmt
from gnuradio import blocks, gr, mlnc
c = mlnc.Constellation.load("bench-6")
top, store = gr.top_block(), blocks.message_debug()
hub = mlnc.hub(c, "127.0.0.1:0", nodes=3, wait=30)
top.msg_connect(hub, "pdus", store, "store")
top.start()
for n, address in enumerate([hub.address] * 3 + ["127.0.0.1:1"]):
    own, source = gr.top_block(), mlnc.replay(f"r{n % 3}")
    node = mlnc.node(c, 2, hub=address, name=str(n))
    for port in range(2):
        own.connect((source, port), (node, port))
    time.sleep(0.3)
    own.run()
while store.num_messages() < 100 or [each["state"] for each in hub.nodes()] != ["ended"] * 3:
    time.sleep(0.05)
top.stop()
top.wait()
got = (pmt.u8vector_elements(pmt.cdr(store.get_message(n))) for n in range(100))
open("out", "wb").write(b"".join(map(bytes, got)))
assert node.counters()["messages_dropped"] > node.counters()["messages_sent"] == 0
""")
    run_script(f"{shlex.quote(sys.executable)} flowgraphs.py", tmp_path)
    assert (tmp_path / "out").read_bytes() == b"".join(sent)


def test_an_open_port_is_warned_of_and_no_node_is_a_failure(tmp_path):
    said = run_script(f"$mlnc hub {LINK} --listen 0.0.0.0 --seconds 0.1 || [ $? = 1 ]", tmp_path)
    assert "with no --keys, anyone who can reach" in said
    assert "No node reached 0.0.0.0:5590" in said


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--listen a:b:c", "HOST:PORT"),
        ("--keys .", "no usable hub.key_secret"),
        ("--make-keys .", "no key is replaced"),
        ("--nodes 257", "--nodes must"),
    ],
)
def test_bad_arguments_are_named(arguments, cause):
    assert cause in command(f"hub {LINK} {arguments}", 2)
