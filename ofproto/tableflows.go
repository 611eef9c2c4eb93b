package ofproto

import "context"

// TableFlows is [Conn.Flows] for one table.
func (c *Conn) TableFlows(ctx context.Context, table uint8, use func(FlowStats)) error {
	return c.scan(ctx, flowsOf(table, 0, 0), func(f FlowStats) { use(f.own()) })
}

// CookieFlows is [Conn.Flows] for the flows with exactly this cookie.
func (c *Conn) CookieFlows(ctx context.Context, cookie uint64, use func(FlowStats)) error {
	return c.scan(ctx, flowsOf(allTables, cookie, 1<<64-1), func(f FlowStats) {
		if f.Cookie == cookie {
			use(f.own())
		}
	})
}

// own returns a flow that shares no memory with the next one that is read.
func (f FlowStats) own() FlowStats {
	f.Match, f.Actions = append(Match(nil), f.Match...), append([]Action(nil), f.Actions...)
	return f
}

// ScanFlows is [Conn.Flows] with less garbage: a flow's match and actions last only until use returns.
func (c *Conn) ScanFlows(ctx context.Context, use func(FlowStats)) error {
	return c.scan(ctx, flowsOf(allTables, 0, 0), use)
}

func (c *Conn) scan(ctx context.Context, request []byte, use func(FlowStats)) error {
	var f FlowStats
	return c.multipart(ctx, multipartFlows, request, func(r *reader, _ bool) {
		for r.more() {
			f = r.flowStats(f.Flow)
			notify(use, f, r)
		}
	})
}
