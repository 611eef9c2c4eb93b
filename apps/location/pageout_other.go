//go:build !linux

package location

import "go.etcd.io/bbolt"

func pageOut(*bbolt.Tx) {}
