package portsec

import (
	"slices"

	"github.com/locus-sdn/locus/apps/internal/engine"
	. "github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
)

// placeAllowedMAC gives an allowed MAC that no VM holds to the one that is seen to use it, or
// that alone may. A container's MAC is never announced, and could else be sent from but not reached.
func placeAllowedMAC(e *engine.Engine, punt *engine.Punt) (done bool) {
	// An announcement moves the MAC anyway, and is not to come round twice.
	if punt.Sender == nil || punt.Announces() {
		return false
	}
	network, user, mac := punt.Network.Name, "", punt.Source
	e.Read(func(s engine.State) {
		if mac != punt.Sender.MAC && s.VMByMAC(network, mac) == nil {
			user = punt.Sender.Name
		} else if mac = punt.Destination; punt.Why == UnknownDestination && isUnknown(s, network, mac) {
			user = onlyUser(s, network, mac)
		}
	})
	if user == "" {
		return false
	}
	_, err := e.Update(func(u *engine.Update) error {
		if u.VMByMAC(network, mac) == nil {
			if err := u.Write(func(tx *location.Tx) error { return tx.Hold(user, location.Binding{MAC: mac}) }); err != nil {
				return err
			}
		}
		u.After(func(s engine.State) { s.Replay(punt) })
		return nil
	})
	return err == nil
}

// isUnknown reports whether a MAC could be a host's that the directory does not have.
func isUnknown(s engine.State, network string, mac location.MAC) bool {
	return !mac.IsMulticast() && !location.IsOwnMAC(mac) && s.SwitchAt(location.PrefixOf(mac)) == nil && s.VMByMAC(network, mac) == nil
}

// onlyUser returns the name of the one VM that has a MAC in allowed, or "".
func onlyUser(s engine.State, network string, mac location.MAC) (name string) {
	for _, seat := range s.Seats(network) {
		if !seat.Arriving && slices.Contains(seat.VM.AllowedMACs, mac) {
			if name != "" {
				return ""
			}
			name = seat.VM.Name
		}
	}
	return name
}
