// Package controller keeps a set of OpenFlow switches equal to what a Program
// computes for them. It owns the connections, link discovery, shortest paths,
// the declaration of tables and registers, cookies, and the reconciler.
//
// One lock guards the Topology and the Program's own state. [Controller.Update]
// changes them and names the objects whose flows may differ. Each switch's
// reconciler then rebuilds only those, and sends the difference in one bundle.
// It remembers a switch's flows as their cookies and a check byte, 8 bytes a flow.
//
// It may import ofproto. It knows no app.
package controller
