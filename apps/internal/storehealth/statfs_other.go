//go:build !linux

package storehealth

import "errors"

func freeBytes(string) (uint64, error) { return 0, errors.ErrUnsupported }

func mountPoint(dir string) string { return dir }
