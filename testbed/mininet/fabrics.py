"""Data center topologies for Mininet, and a switch that suits Locus.

    mn --custom testbed/mininet/fabrics.py --controller remote --switch locus --topo leafspine

A topology declares its switches' roles to the controller at $LOCUS_API. See docs/mininet.md.
"""

import json
import os
import sys
import urllib.error
import urllib.request
from typing import Any, Callable

from mininet.log import output
from mininet.net import Mininet
from mininet.node import Controller, OVSSwitch, Switch
from mininet.topo import Topo
from mininet.util import waitListening

DEFAULT_API = "http://127.0.0.1:8080"
FABRIC_MTU = 1600
IPERF_PORT = 5001


class Fabric(Topo):
    """A topology whose switches have roles."""

    def add(self, name: str, role: str) -> str:
        """Adds a switch. Mininet would take the dpid from the name, and give tor1 that of spine1."""
        return self.addSwitch(name, dpid=f"{len(self.switches()) + 1:016x}", role=role)

    def add_hosts(self, switch: str, count: int) -> None:
        for _ in range(count):
            self.addLink(self.addHost(f"h{len(self.hosts()) + 1}"), switch)


class LeafSpine(Fabric):
    """Every ToR is linked to every spine. Each ToR has hypervisors, and each of those has hosts."""

    def build(self, spines: int = 2, tors: int = 2, hypervisors: int = 2, hosts: int = 2) -> None:
        require_counts(spines=spines, tors=tors, hypervisors=hypervisors, hosts=hosts)
        cores = [self.add(f"spine{s + 1}", "core") for s in range(spines)]
        for t in range(tors):
            tor = self.add(f"tor{t + 1}", "tor")
            for core in cores:
                self.addLink(tor, core)
            for h in range(hypervisors):
                hypervisor = self.add(f"hv{t * hypervisors + h + 1}", "hypervisor")
                self.addLink(hypervisor, tor)
                self.add_hosts(hypervisor, hosts)


class FatTree(Fabric):
    """k pods of k switches under (k/2)^2 cores, with k^3/4 hosts. The edge switches are the ToRs."""

    def build(self, k: int = 4) -> None:
        require_counts(k=k)
        if k % 2:
            sys.exit(f"k must be even, not {k}")
        half = k // 2
        cores = [self.add(f"core{c + 1}", "core") for c in range(half * half)]
        for pod in range(k):
            numbers = range(pod * half + 1, (pod + 1) * half + 1)
            aggregation = [self.add(f"agg{n}", "core") for n in numbers]
            for c, core in enumerate(cores):
                self.addLink(aggregation[c // half], core)
            for n in numbers:
                edge = self.add(f"edge{n}", "tor")
                for switch in aggregation:
                    self.addLink(edge, switch)
                self.add_hosts(edge, half)


class LocusSwitch(OVSSwitch):
    """Open vSwitch with room for the fabric header, and on the userspace datapath finished checksums."""

    def start(self, controllers: list[Controller]) -> None:
        for intf in self.intfList():
            if not intf.link:
                continue
            far = intf.link.intf2 if intf.link.intf1 is intf else intf.link.intf1
            if isinstance(far.node, Switch):
                self.cmd("ip link set", intf, "mtu", FABRIC_MTU)
            elif self.datapath == "user":
                far.node.cmd("ethtool -K", far, "tx off")
        super().start(controllers)


def transfer(net: Mininet) -> None:
    """Sends TCP from the first host to the last. Mininet 2.3's own iperf test hangs with iperf 2.1, unless IPERF_INTERVAL is set."""
    client, server = net.hosts[0], net.hosts[-1]
    listener = server.popen(["iperf", "-s", "-p", str(IPERF_PORT)])
    try:
        if waitListening(client, server.IP(), IPERF_PORT, timeout=30):
            report = client.cmd(f"timeout 60 iperf -c {server.IP()} -p {IPERF_PORT} -n 20M")
            output(f"*** Transfer from {client} to {server}\n{report}")
    finally:
        listener.kill()
        listener.wait()


# Errors end the program with sys.exit, because mn answers an exception by killing processes by name.
def require_counts(**counts: object) -> None:
    for name, count in counts.items():
        if not isinstance(count, int) or count < 1:
            sys.exit(f"{name} must be a whole number of 1 or more, not {count!r}")


def call(method: str, url: str, body: dict[str, str] | None = None) -> dict[str, Any]:
    """Returns the API's reply, which is empty for an unknown switch."""
    data = json.dumps(body).encode() if body else None
    request = urllib.request.Request(url, data, {"Content-Type": "application/json"}, method=method)
    try:
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=30) as reply:
            return json.load(reply)
    except urllib.error.HTTPError as refusal:
        if method == "GET" and refusal.code == 404:
            return {}
        sys.exit(f"{method} {url}: {refusal.code} {refusal.read().decode(errors='replace')}")
    except (OSError, ValueError) as error:
        sys.exit(f"{method} {url}: {error}; start `locus serve --learn` first, or set LOCUS_API")


def declare(fabric: Fabric) -> Fabric:
    """Tells the controller each switch's role. A switch that has it keeps its other settings."""
    api = (os.environ.get("LOCUS_API") or DEFAULT_API).rstrip("/")
    if "://" not in api:
        api = f"http://{api}"
    for name in fabric.switches():
        url, role = f"{api}/v1/switches/{name}", fabric.nodeInfo(name)["role"]
        if call("GET", url).get("role") != role:
            call("PUT", url, {"role": role})
    return fabric


def declared(kind: type[Fabric]) -> Callable[..., Fabric]:
    def make(*args: Any, **params: Any) -> Fabric:
        try:
            return declare(kind(*args, **params))
        except TypeError as error:
            sys.exit(f"--topo: {error}")

    return make


topos = {"leafspine": declared(LeafSpine), "fattree": declared(FatTree)}
switches = {"locus": LocusSwitch}
tests = {"transfer": transfer}
