package controller

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/locus-sdn/locus/ofproto"
)

const (
	handshakeTimeout = time.Minute
	admitInterval    = time.Second
	// A rival for a name waits this long for the holder to show that it is alive.
	rivalTimeout = 5 * time.Second
	// A refusal is listed this long after it last happened.
	refusalAge = 30 * time.Second
)

// Refusal is a bridge that connected and could not join.
type Refusal struct {
	Identity
	// Reason says what is wrong and how to fix it.
	Reason string
	At     time.Time
}

// Refusals returns the bridges that are being refused.
func (c *Controller) Refusals() []Refusal {
	c.mu.RLock()
	defer c.mu.RUnlock()
	refusals := slices.DeleteFunc(slices.Collect(maps.Values(c.refusals)), Refusal.old)
	slices.SortFunc(refusals, func(a, b Refusal) int { return strings.Compare(a.key(), b.key()) })
	return refusals
}

func (r Refusal) old() bool { return time.Since(r.At) > refusalAge }

func (id Identity) key() string { return fmt.Sprintf("%s %s %x", id.Host, id.Bridge, id.DPID) }

// refuse lists a refusal, and logs it the first time.
func (c *Controller) refuse(id Identity, reason error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	maps.DeleteFunc(c.refusals, func(_ string, r Refusal) bool { return r.old() })
	if c.refusals[id.key()].Reason != reason.Error() {
		c.log.WithField("host", id.Host).Error("switch refused: ", reason)
	}
	c.refusals[id.key()] = Refusal{id, reason.Error(), time.Now()}
}

// withdraw takes the refusal of a bridge that has left off the list, so that a repair shows at once.
func (c *Controller) withdraw(id Identity) {
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.refusals, id.key())
}

// connection is one bridge's control connection. It has a session while the bridge has a name.
type connection struct {
	controller *Controller
	conn       *ofproto.Conn
	identity   Identity
	address    netip.AddrPort
	maxMeter   uint32
	features   []string
	current    atomic.Pointer[session]
}

func (c *Controller) handle(ctx context.Context, socket net.Conn) {
	k := &connection{controller: c, address: addressOf(socket)}
	k.identity.Host, _, _ = net.SplitHostPort(socket.RemoteAddr().String())
	k.identity.Certificate, _ = socket.(Certificate)
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)

	err := k.open(ctx, socket)
	if k.conn != nil {
		defer k.conn.Close()
	}
	if errors.Is(err, ofproto.ErrVersion) {
		c.refuse(k.identity, fmt.Errorf("%w; run: ovs-vsctl set bridge BRIDGE protocols=OpenFlow13", err))
		return
	}
	if err == nil {
		defer c.withdraw(k.identity)
		go func() {
			<-k.conn.Done()
			cancel(k.conn.Err())
		}()
		if !k.screen(ctx) {
			return
		}
		err = k.claim(ctx)
	}
	if err != nil {
		c.log.WithError(err).WithField("host", k.identity.Host).Warn("OpenFlow handshake failed")
		return
	}
	for ctx.Err() == nil {
		s, err := k.admit(ctx)
		if err != nil {
			c.refuse(k.identity, err)
			sleep(ctx, admitInterval)
			continue
		}
		s.address = k.address
		k.current.Store(s)
		s.run()
		k.current.Store(nil)
	}
}

func (k *connection) open(ctx context.Context, socket net.Conn) (err error) {
	ctx, cancel := context.WithTimeout(ctx, handshakeTimeout)
	defer cancel()
	k.conn, err = ofproto.Open(ctx, socket, ofproto.Handler{
		PacketIn: func(p ofproto.PacketIn) {
			if s := k.current.Load(); s != nil {
				s.packetIn(p)
			}
		},
		PortStatus: func(status ofproto.PortStatus) {
			if s := k.current.Load(); s != nil {
				s.portStatus(status)
			}
		},
		PacketOutError: func(err error) { k.controller.log.WithError(err).Debug("packet-out refused") },
	})
	if err != nil {
		return err
	}
	return k.identify(ctx)
}

// screen waits until the bridge may be touched. It reports false if the connection ends first.
func (k *connection) screen(ctx context.Context) bool {
	if k.controller.options.Screen == nil {
		return true
	}
	objection := k.controller.options.Screen(k.identity, k.conn)
	for {
		err := objection(ctx)
		if err == nil || ctx.Err() != nil || k.conn.Err() != nil {
			return err == nil
		}
		k.controller.refuse(k.identity, err)
		sleep(ctx, admitInterval)
	}
}

// claim takes the master role, and finds out what the bridge can do.
func (k *connection) claim(ctx context.Context) (err error) {
	ctx, cancel := context.WithTimeout(ctx, handshakeTimeout)
	defer cancel()
	if generation := k.controller.options.Generation; generation != 0 {
		if err := k.conn.SetRole(ctx, ofproto.RoleMaster, generation); err != nil {
			return fmt.Errorf("claiming the master role: %w", err)
		}
	}
	if k.maxMeter, err = k.conn.MaxMeters(ctx); err != nil && !refused(err) {
		return err
	}
	for _, trial := range k.controller.options.Trials {
		var batch ofproto.Batch
		batch.AddFlow(trial.Flow)
		batch.DeleteFlow(trial.Flow)
		if err := k.conn.Commit(ctx, &batch); err == nil {
			k.features = append(k.features, trial.Feature)
		} else if !refused(err) {
			return err
		}
	}
	return nil
}

// refused reports whether the switch said no, as opposed to the connection failing.
func refused(err error) bool {
	var refusal *ofproto.Error
	return errors.As(err, &refusal)
}

func (k *connection) identify(ctx context.Context) (err error) {
	id := &k.identity
	if id.DPID, err = k.conn.DPID(ctx); err != nil {
		return err
	}
	description, err := k.conn.Description(ctx)
	if err != nil {
		return err
	}
	id.Software, id.Bridge = description.Software, description.Datapath
	if id.Bridge == "" || id.Bridge == "None" {
		id.Bridge = fmt.Sprintf("%016x", id.DPID)
	}
	return k.conn.Ports(ctx, func(ports []ofproto.Port) {
		for _, p := range ports {
			if p.Number == ofproto.PortLocal {
				id.Bridge = p.Name
			}
		}
	})
}

// admit gives the bridge a name and a session. A newcomer never displaces a
// switch that still answers.
func (k *connection) admit(ctx context.Context) (s *session, err error) {
	c, id := k.controller, k.identity
	var rival *session
	c.Update(func(ch *Change) {
		for _, other := range ch.switches {
			if other.Connected() && other.DPID == id.DPID {
				rival = other.session
				err = fmt.Errorf("bridge %q has the dpid %016x of switch %q; give it its own: ovs-vsctl set bridge %s other-config:datapath-id=HEX (16 digits), or dpid= in Mininet",
					id.Bridge, id.DPID, other.Name, id.Bridge)
				return
			}
		}
		var name string
		if name, err = c.program.Admit(ch, id); err != nil {
			return
		}
		sw := ch.Switch(name)
		if sw.Connected() {
			rival, err = sw.session, NameTaken(id, sw)
			return
		}
		if sw == nil {
			sw = newSwitch(name)
			ch.switches[name] = sw
			ch.reroute()
		}
		s = newSession(ctx, c, k.conn, sw)
		sw.Identity, sw.MaxMeter, sw.features, sw.session = id, min(k.maxMeter, LastMeter), k.features, s
		sw.awaited = false
		delete(c.refusals, id.key())
		c.memory.mark(name)
		ch.events.Switches = append(ch.events.Switches, name)
		ch.TouchAll(name)
	})
	if rival != nil && rival.sw.Bridge == id.Bridge {
		rival.closeIfDead(ctx)
	}
	return s, err
}

// NameTaken is the refusal of a bridge whose name belongs to another.
func NameTaken(newcomer Identity, holder *Switch) error {
	return fmt.Errorf("bridge %q (dpid %016x) has the name of switch %q (dpid %016x at %s); name it: locus switch add NAME --dpid %016x",
		newcomer.Bridge, newcomer.DPID, holder.Name, holder.DPID, holder.Host, newcomer.DPID)
}

// closeIfDead ends a connection that its switch has left without a word, as after a reboot.
func (s *session) closeIfDead(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, rivalTimeout)
	defer cancel()
	if errors.Is(s.conn.Barrier(ctx), context.DeadlineExceeded) && s.progress.settled() {
		s.conn.Close()
	}
}
