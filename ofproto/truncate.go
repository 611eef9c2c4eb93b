package ofproto

import "fmt"

const nxOutputTruncated = 39

// OutputTruncated sends the first Bytes of the frame to a port, which is not a patch port.
type OutputTruncated struct{ Port, Bytes uint32 }

func (a OutputTruncated) String() string {
	return fmt.Sprintf("output(port=%d,max_len=%d)", a.Port, a.Bytes)
}

func (a OutputTruncated) appendTo(b []byte) []byte {
	return endAction(be.AppendUint32(appendNicira(b, nxOutputTruncated, uint16(a.Port)), a.Bytes), len(b))
}
