package apps

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/locus-sdn/locus/apps/backup"
	"github.com/locus-sdn/locus/apps/cluster"
	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/location"
)

func (c Config) clustered() bool { return len(c.Etcd.Endpoints) > 0 }

// Backup reads the store in Etcd, or else in DataDir, which no server may have open.
func Backup(ctx context.Context, config Config) (*backup.Backup, error) {
	if config.clustered() {
		peers, err := cluster.Connect(ctx, config.Etcd)
		if err != nil {
			return nil, err
		}
		defer peers.Close()
		return backup.Take(peers.Reader(ctx))
	}
	if _, err := os.Stat(filepath.Join(config.DataDir, location.StoreFile)); err != nil {
		return nil, fmt.Errorf("there is no store to back up: %w", err)
	}
	store, err := location.OpenBolt(config.DataDir)
	if err != nil {
		return nil, err
	}
	defer store.Close()
	return backup.Take(store)
}

// Restore writes a backup to the store in Etcd, or else in DataDir. No server may be running on it.
func Restore(ctx context.Context, config Config, b *backup.Backup, replace bool) error {
	if err := config.checkBackup(b); err != nil {
		return fmt.Errorf("a server could not start from the backup: %w", err)
	}
	if !config.clustered() {
		store, err := location.OpenBolt(config.DataDir)
		if err != nil {
			return err
		}
		return errors.Join(b.Restore(marking{store}, replace), store.Close())
	}
	peers, err := cluster.Connect(ctx, config.Etcd)
	if err != nil {
		return err
	}
	defer peers.Close()
	if leader, err := peers.Leader(ctx); err != nil || leader != "" {
		return errors.Join(err, fmt.Errorf("the server at %s leads this cluster; stop all its servers first", leader))
	}
	return peers.Lead(ctx, "", func(_ context.Context, term cluster.Term) error { return b.Restore(marking{term.Store}, replace) })
}

// marking is a store that is being restored to. It notes which switches to compare with the backup when they connect.
type marking struct{ location.Store }

func (m marking) Write(records []location.Record) error {
	return m.Store.Write(append(records, engine.RestoredRecords(records)...))
}

// checkBackup loads a backup as a server with every app would.
func (c Config) checkBackup(b *backup.Backup) error {
	store := new(scratch)
	if err := b.Restore(store, false); err != nil {
		return err
	}
	_, err := engine.New(engine.Config{Store: store, Apps: c.all()})
	return err
}

// scratch is a store that holds one write.
type scratch []location.Record

func (s *scratch) Load(each func(location.Record) error) error {
	for _, r := range *s {
		if err := each(r); err != nil {
			return err
		}
	}
	return nil
}

func (s *scratch) Write(records []location.Record) error { *s = records; return nil }
func (*scratch) Close() error                            { return nil }
