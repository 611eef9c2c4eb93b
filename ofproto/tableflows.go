package ofproto

import "context"

// TableFlows is [Conn.Flows] for one table.
func (c *Conn) TableFlows(ctx context.Context, table uint8, use func(FlowStats)) error {
	return c.scan(ctx, table, func(f FlowStats) {
		f.Match, f.Actions = append(Match(nil), f.Match...), append([]Action(nil), f.Actions...)
		use(f)
	})
}

// ScanFlows is [Conn.Flows] with less garbage: a flow's match and actions last only until use returns.
func (c *Conn) ScanFlows(ctx context.Context, use func(FlowStats)) error {
	return c.scan(ctx, allTables, use)
}

func (c *Conn) scan(ctx context.Context, table uint8, use func(FlowStats)) error {
	var f FlowStats
	return c.multipart(ctx, multipartFlows, flowsOf(table), func(r *reader, _ bool) {
		for r.more() {
			f = r.flowStats(f.Flow)
			notify(use, f, r)
		}
	})
}
