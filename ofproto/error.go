package ofproto

import (
	"fmt"
	"strings"
)

// Error is a switch's refusal of a request.
type Error struct {
	Type uint16
	Code uint16

	// Experimenter is who defined Code, when Type is 0xffff.
	Experimenter uint32
}

const (
	errorHelloFailed  = 0
	errorExperimenter = 0xffff
	firstBundleError  = 2300
)

// errorNames has, for each error type, what failed and then the names of its codes.
var errorNames = map[uint16]string{
	0: "hello failed: incompatible, no permission",
	1: "bad request: bad version, bad type, bad multipart, bad experimenter, bad experimenter type, no permission, " +
		"bad length, buffer empty, buffer unknown, bad table, controller is a slave, bad port, bad packet, " +
		"multipart buffer overflow",
	2: "bad action: bad type, bad length, bad experimenter, bad experimenter type, bad output port, bad argument, " +
		"no permission, too many, bad queue, no such group, inconsistent with the match, unsupported order, bad tag, " +
		"field cannot be set, bad set length, bad set argument, bad set mask",
	3: "bad instruction: unknown, unsupported, bad table, unsupported metadata, unsupported metadata mask, " +
		"bad experimenter, bad experimenter type, bad length, no permission, duplicate",
	4: "bad match: bad type, bad length, bad tag, bad MAC mask, bad IP mask, bad wildcards, bad field, bad value, " +
		"bad mask, missing prerequisite, duplicate field, no permission",
	5: "flow change failed: unknown, table full, bad table, overlap, no permission, bad timeout, bad command, bad flags",
	6: "group change failed: group exists, invalid group, weight unsupported, out of groups, out of buckets, " +
		"chaining unsupported, watch unsupported, loop, unknown group, chained group, bad type, bad command, " +
		"bad bucket, bad watch, no permission",
	10: "configuration failed: bad flags, bad length, no permission",
	11: "role request failed: stale generation, unsupported, bad role",
	12: "meter change failed: unknown, meter exists, invalid meter, unknown meter, bad command, bad flags, bad rate, " +
		"bad burst, bad band, bad band value, out of meters, out of bands",
}

const bundleErrorNames = "bundle failed: unknown, no permission, bad id, bundle exists, bundle closed, out of bundles, " +
	"bad type, bad flags, bad message length, bad message xid, message unsupported, message conflict, " +
	"too many messages, a message failed, timeout, bundle in progress"

// Error names the type and code.
func (e *Error) Error() string {
	names, code := errorNames[e.Type], int(e.Code)
	if e.Experimenter == experimenterONF && code >= firstBundleError {
		names, code = bundleErrorNames, code-firstBundleError
	}
	numbers := fmt.Sprintf("type %d, code %d", e.Type, e.Code)
	if e.Type == errorExperimenter {
		numbers = fmt.Sprintf("experimenter %#x, code %d", e.Experimenter, e.Code)
	}
	what, list, ok := strings.Cut(names, ": ")
	if !ok {
		return "OpenFlow error (" + numbers + ")"
	}
	if codes := strings.Split(list, ", "); code < len(codes) {
		what += ": " + codes[code]
	} else if e.Type == errorExperimenter {
		what = "OpenFlow error"
	}
	return what + " (" + numbers + ")"
}

func (r *reader) refusal() *Error {
	e := &Error{Type: r.u16(), Code: r.u16()}
	if e.Type == errorExperimenter {
		e.Experimenter = r.u32()
	}
	return e
}
