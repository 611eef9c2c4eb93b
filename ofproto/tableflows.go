package ofproto

import "context"

// TableFlows is [Conn.Flows] for one table.
func (c *Conn) TableFlows(ctx context.Context, table uint8, use func(FlowStats)) error {
	return c.multipart(ctx, multipartFlows, flowsOf(table), func(r *reader, _ bool) {
		for r.more() {
			notify(use, r.flowStats(), r)
		}
	})
}
