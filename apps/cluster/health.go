package cluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/storehealth"
	"github.com/locus-sdn/locus/apps/rest/api"
)

var _ storehealth.Medium = (*store)(nil)

// Probe fails as a write would.
func (s *store) Probe(bool) error {
	if s.fence == nil {
		return errFull
	}
	err := s.etcd.checkRoom(s.ctx)
	if full(err) {
		return errFull
	}
	return err
}

// Examine reports a failure, and each member that cannot serve a read.
func (s *store) Examine(ctx context.Context, failure error) (findings []api.Finding) {
	const patience = 3 * time.Second
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	urls, revisions := make([]string, len(s.etcd.clients)), make([]int64, len(s.etcd.clients))
	var asking sync.WaitGroup
	for i, client := range s.etcd.clients {
		urls[i] = client.Endpoints()[0]
		asking.Go(func() {
			if reply, err := client.Get(ctx, formatKey); err == nil {
				revisions[i] = reply.Header.Revision
			}
		})
	}
	asking.Wait()

	for i, url := range urls {
		if revisions[i] == 0 {
			findings = append(findings, api.Finding{
				Severity: api.SeverityWarning, Subject: "etcd member " + url,
				Problem: fmt.Sprintf("it served no read within %v, so it is down, hangs, or is cut off from this server or its peers", patience),
				Fix:     "see that its host reaches the others, and there run: systemctl restart etcd",
			})
		}
	}
	if failure == nil {
		return findings
	}
	etcdctl, how := "etcdctl --endpoints "+engine.ShellWord(strings.Join(urls, ",")), ""
	if strings.HasPrefix(urls[0], "https:") {
		how = "with ETCDCTL_CACERT, ETCDCTL_CERT and ETCDCTL_KEY set, "
	}
	fix := fmt.Sprintf("to see which members need repair, %srun: %s endpoint health", how, etcdctl)
	if errors.Is(failure, errFull) {
		failure = errors.New("etcd is full")
		// Compacting fails if it has been done, and the rest is needed all the same.
		fix = fmt.Sprintf("give etcd --auto-compaction-retention, and more --quota-backend-bytes if it fills again; to make room now, %srun: "+
			"%[2]s compact --physical %[3]d; %[2]s --command-timeout 5m defrag --cluster && %[2]s alarm disarm", how, etcdctl, cmp.Or(slices.Max(revisions), 1))
	}
	return append(findings, storehealth.NoWrites(failure, fix))
}
