package ofproto

import (
	"slices"
	"strings"
	"testing"
)

func TestActionSets(t *testing.T) {
	label := Reg0.Range(0, 20).CopyTo(MPLSLabel.All())
	for _, c := range []struct {
		actions []Action
		want    []string
	}{
		{do(PopVLAN{}, Goto{3}), []string{"pop_vlan,goto_table:3"}},
		{do(PopVLAN{}, Decap{}, DecapEthernet{}, Goto{3}), []string{"pop_vlan", "decap()", "decap(packet_type(ns=0,type=0)),resubmit(,3)"}},
		{do(EncapMPLS{7}, EthDst.SetMAC(macA), Resubmit{3}),
			[]string{"drop", "encap(mpls),set_field:7->mpls_label", "encap(ethernet),set_field:02:00:00:00:00:0a->eth_dst,resubmit(,3)"}},
		{do(EncapMPLS{}, label, PopMPLS{0x8100}, Goto{3}),
			[]string{"drop", "encap(mpls),move:NXM_NX_REG0[0..19]->OXM_OF_MPLS_LABEL[]", "encap(ethernet)", "pop_mpls:0x8100,resubmit(,3)"}},
	} {
		before, sets := ActionSets(c.actions)
		got := []string{ActionsString(before)}
		for _, set := range sets {
			got = append(got, ActionsString(set))
		}
		if !slices.Equal(got, c.want) {
			t.Errorf("%s became %q, want %q", ActionsString(c.actions), got, c.want)
		}
	}
}

// encap(mpls) directly before decap aborts ovs-vswitchd.
func TestBareLabelIsRefused(t *testing.T) {
	for _, actions := range [][]Action{do(Encap{HeaderMPLS}, Decap{}), do(Encap{HeaderMPLS}, Resubmit{1}), do(Encap{HeaderMPLS})} {
		if err := checkActions(actions, false); err == nil || !strings.Contains(err.Error(), "use EncapMPLS") {
			t.Errorf("%s gave %v", ActionsString(actions), err)
		}
	}
	check(t, checkActions(do(Encap{HeaderMPLS}, MPLSLabel.Set(7), ToGroup{1}), false))
}
