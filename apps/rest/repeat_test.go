package rest_test

import (
	"net/http"
	"testing"
)

func TestARepeatedWriteWaitsOnlyForItsOwnSwitches(t *testing.T) {
	f := start(t, flowPerNetwork)
	stalled, _ := f.connectSwitch()
	f.want(http.StatusCreated, "PUT /v1/networks/blue", "")
	f.want(http.StatusCreated, "PUT /v1/networks/red", "")
	const near, far = `"network":"blue","mac":"020000000001"`, `"network":"red","mac":"020000000002"`
	f.want(http.StatusCreated, "PUT /v1/vms/near", "{"+near+"}")
	stalled.Store(true)
	f.want(http.StatusCreated, "PUT /v1/vms/far", "{"+far+`,"switch":"s1","port":"p1"}`)

	repeat := func(status int, name, fields string) {
		t.Helper()
		const wait = "?wait=true&timeout=20ms"
		f.want(status, "PUT /v1/vms/"+name+wait, "{"+fields+"}")
		f.want(status, "POST /v1/vms"+wait, `[{"name":"`+name+`",`+fields+"}]")
		f.want(status, "POST /v1/apply"+wait, `{"vms":[{"name":"`+name+`",`+fields+"}]}")
	}
	repeat(http.StatusOK, "near", near)
	repeat(http.StatusGatewayTimeout, "far", far+`,"switch":"s1","port":"p1"`)
	// The switch that a VM has left must confirm that too.
	repeat(http.StatusGatewayTimeout, "far", far)
	f.want(http.StatusOK, "PUT /v1/networks/blue?wait=true&timeout=20ms", "")
}
