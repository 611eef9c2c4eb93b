package controller

import (
	"testing"

	"github.com/locus-sdn/locus/ofproto"
)

func TestRegistersOverlapAtAnyWidth(t *testing.T) {
	for _, c := range []struct {
		a, b ofproto.Range
		want bool
	}{
		{ofproto.Reg1.Range(0, 8), ofproto.Reg1.Range(7, 1), true},
		{ofproto.Reg1.Range(0, 8), ofproto.Reg1.Range(8, 1), false},
		{ofproto.Reg1.Range(0, 8), ofproto.Reg2.Range(0, 8), false},
		{ofproto.Reg0.Range(0, 1), ofproto.XReg0.Range(32, 1), true},
		{ofproto.Reg1.Range(0, 1), ofproto.XReg0.Range(32, 1), false},
		{ofproto.Reg0.Range(31, 1), ofproto.XXReg0.Range(127, 1), true},
		{ofproto.XReg1.Range(0, 4), ofproto.XXReg0.Range(3, 1), true},
		{ofproto.XReg2.All(), ofproto.XXReg0.All(), false},
	} {
		if overlap(c.a, c.b) != c.want || overlap(c.b, c.a) != c.want {
			t.Errorf("%s and %s: want %t", c.a, c.b, c.want)
		}
	}
}
